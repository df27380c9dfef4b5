// The topic is deleted while some acknowledged entries are unsealed, and is restored as docs/guides/restore.md says.
//
// Both clients live through it. One is awake, and meets a log that is shorter than the one it knew. The other sleeps
// until the new log has given out every lost offset again, so that no number tells it of the loss.
import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { JournalClient } from "../../../shared/client/index.ts";
import { eventually } from "../../support/scratch.ts";
import { valuesOf } from "../check-history.ts";

export const TOPIC_LOST = "topic lost, and restored";

const SAVED_HEAD = "head.txt";
/** Of the keyed commits that the seal covers, and of those that it does not. */
const RETRIES = 60;
const LIMIT_MS = 120_000;

/** Resolves to what the checker needs to know of the loss. */
export async function loseTopic({ cluster, topic, stack, clients, subscribers }) {
  const [awake, asleep] = clients.programs;
  const api = new JournalClient({ url: stack.access.JOURNAL_URL, token: stack.access.JOURNAL_TOKEN });
  const until = (what, holds) =>
    eventually(async () => assert.ok(holds(await api.status()), `Waited in vain for ${what}.`), LIMIT_MS);
  await cluster.whole?.(topic);

  await Promise.all([
    lead(asleep, "election-all-sealed"),
    lead(asleep, "election-commit-lost"),
    move(asleep, "wallet-idle", 100),
    awake.call("put", "quiet"),
  ]);
  const { tail } = await api.status();
  await until("a seal and a trim", ({ start }) => start > 0 && stack.sealed() >= tail);
  const saving = stack.command("verify", "--save", SAVED_HEAD);

  await stack.stopSealing();
  await Promise.all([
    lead(asleep, "election-takeover-lost"),
    asleep.call("commitAsPrimary", "election-commit-lost"),
    // Its only record is sealed, and its position is not.
    clients.follow({ key: "quiet", from: 0 }),
    move(asleep, "wallet-busy", 500),
    ...clients.programs.map((program) => program.hasCommitted("appender")),
  ]);
  // One state has a lost version. The other's is sealed, and only its position is lost.
  await Promise.all(["wallet-busy", "wallet-idle"].map((wallet) => asleep.call("load", wallet)));
  await eventually(async () => assert.ok((await api.getCheckpoint("latest")).offset > stack.sealed()));
  await stack.followers.readersReach(stack.sealed());
  const { key } = resultOf(await saving);

  const killedAt = performance.now();
  await Promise.all([stack.kill(), subscribers?.stopLibrary()]);
  const [{ log, archive }, sealed] = [await stack.readHistory(), stack.sealed()];
  // A reset or a rebuild would hide what had gone wrong by now.
  const copies = [archive, ...stack.followers.copiesSoFar(log), ...(await clients.copiesSoFar(log))];
  const place = await cluster.loseLog(stack.settings);

  // Another program's aborted transaction leaves a gap, which a restore must be told of.
  stack.settings.JOURNAL_SKIP_OFFSETS = gapsIn(log, sealed).join() || undefined;
  const { JOURNAL_ARCHIVE } = stack.settings;
  resultOf(await stack.command("restore", JOURNAL_ARCHIVE, ...place, "--key", key, "--adopt", "--discard"));

  const loss = { killedAt, at: performance.now(), sealed, log, copies, key };
  asleep.process.kill("SIGSTOP");
  await Promise.all([stack.startServers(), stack.startFollowers(), subscribers?.startLibrary()]);
  await until("the index to be rebuilt", ({ index }) => !index.rebuilding);
  // These take lost offsets, versions and terms, which the sleeper believes that it knows.
  await Promise.all([
    lead(awake, "election-takeover-lost"),
    move(awake, "wallet-idle", -100),
    move(awake, "wallet-busy", 10),
    awake.call("put", "quiet"),
  ]);
  stack.startCallers();
  await Promise.all([
    retryKeyedCommits(stack, loss),
    until("the lost offsets to be given again", ({ tail }) => tail > log.at(-1).offset),
  ]);

  asleep.process.kill("SIGCONT");
  const [goesOn] = await Promise.all([
    ...["all-sealed", "commit-lost", "takeover-lost"].map((name) =>
      asleep.call("commitAsPrimary", `election-${name}`),
    ),
    move(asleep, "wallet-idle", -100),
    move(asleep, "wallet-busy", -500),
    ...clients.programs.map((program) => program.hasCommitted("appender")),
  ]);
  if (goesOn !== 201) stack.failures.push("a lead ended, though the restored log holds all that it wrote");
  await awake.call("commitAsPrimary", "election-takeover-lost");
  return loss;
}

/** Has `journal verify` check the whole history, and after a loss the head that was saved before it. */
export async function verify(stack, loss) {
  const { code, stdout, stderr } = await stack.command(
    "verify",
    ...(loss ? ["--key", loss.key, "--since", SAVED_HEAD] : []),
  );
  const result = code === 0 ? JSON.parse(stdout) : undefined;
  if (result?.unsealed !== 0 || (loss && !(result.earlierSize > 0))) {
    stack.failures.push(`journal verify ended with code ${code}: ${stdout}${stderr}`);
  }
  return result;
}

async function move(program, wallet, amount) {
  assert.equal(await program.call("move", { wallet, amount }), 201, `a move in ${wallet}`);
}

async function lead(program, election) {
  await program.call("takeOver", election);
  assert.equal(await program.call("commitAsPrimary", election), 201);
}

function resultOf({ code, stdout, stderr }) {
  assert.equal(code, 0, stdout + stderr);
  return JSON.parse(stdout);
}

const gapsIn = (log, end) =>
  log.flatMap(({ offset }, at) => {
    const next = at === 0 ? 0 : log[at - 1].offset + 1;
    return offset > next && offset < end ? `${next}-${offset - 1}` : [];
  });

/** Sends commits from both sides of the last seal again, and those that were in doubt, each to two writers at once. */
async function retryKeyedCommits({ calls, writers, failures }, { at, sealed, log }) {
  const places = new Map(log.map(({ value, offset }) => [value, offset]));
  const isSealed = (commit) => places.get(valuesOf(commit)[0]) < sealed;
  const keyed = calls.filter(
    ({ commit, began, status }) =>
      commit.idempotencyKey && began < at && [201, 504, undefined].includes(status),
  );
  const commits = [...new Set(keyed.map(({ commit }) => commit))];
  const chosen = [isSealed, (commit) => !isSealed(commit)].flatMap((is) =>
    commits.filter(is).slice(-RETRIES),
  );

  async function settle(commit, writer) {
    for (const deadline = Date.now() + LIMIT_MS; Date.now() < deadline; await sleep(100)) {
      const { status } = await writers.call(writer % writers.count, commit);
      if (status !== 503 && status !== 504) return;
    }
    failures.push(`the retry of ${commit.id} got no firm answer after the restore`);
  }
  const queue = chosen.entries();
  async function work() {
    for (const [index, commit] of queue)
      await Promise.all([settle(commit, index), settle(commit, index + 1)]);
  }
  await Promise.all(Array.from({ length: 8 }, work));
}

import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { test } from "node:test";
import { gzipSync } from "node:zlib";
import * as fc from "fast-check";
import Decoder from "kafkajs/src/protocol/decoder.js";
import theirCrc from "kafkajs/src/protocol/recordBatch/crc32C/index.js";
import theirRecord from "kafkajs/src/protocol/recordBatch/record/v0/index.js";
import theirDecode from "kafkajs/src/protocol/recordBatch/v0/decoder.js";
import theirBatch from "kafkajs/src/protocol/recordBatch/v0/index.js";
import { crc32c } from "../../shared/kafka/records/crc32c.ts";
import { FOLDED_BYTES, fold } from "../../shared/kafka/records/crc32c-fold.ts";
import { decodeBatches } from "../../shared/kafka/records/decode.ts";
import { encodeBatch } from "../../shared/kafka/records/encode.ts";
import { AT, GZIP, MAX_BATCH_BYTES, MAX_EXPANDED_BYTES } from "../../shared/kafka/records/layout.ts";
import { Picked, pickRecords } from "../../shared/kafka/records/pick.ts";

const TICKET = { producerId: "9007199254740993", epoch: 3, sequence: 70_000 };
const TIME = 1_700_000_000_000;

const viewOf = (bytes) => new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
const decode = (bytes, selection) =>
  decodeBatches(bytes, { from: 0, limit: Infinity, maxBytes: Infinity, aborted: [], ...selection });
const stored = (records, base = 0) =>
  records.map((record, i) => ({ offset: base + i, timestamp: TIME, ...record }));
const record = (text) => ({ key: "k", value: Buffer.from(text), headers: { name: "value" } });

async function batchAt(offset, records) {
  const batch = await encodeBatch(TICKET, records, TIME);
  batch.writeBigInt64BE(BigInt(offset));
  return batch;
}

/** Makes the length and the checksum fit what the batch now holds. */
function reseal(batch) {
  batch.writeInt32BE(batch.length - AT.leaderEpoch, AT.length);
  batch.writeInt32BE(crc32c(viewOf(batch), AT.attributes, batch.length), AT.crc);
  return batch;
}

// Few distinct short texts, so that neighbours often repeat or nearly repeat each other.
const text = fc.oneof(
  fc.constantFrom("", "a", "b", "abcd", "abce", "xbcde", "abcde", "é".repeat(40)),
  fc.string({ unit: "grapheme", maxLength: 80, size: "max" }),
);
const sized = fc.constantFrom(63, 64, 8191, 8192).map((length) => Buffer.alloc(length, length));
const names = fc.constantFrom("a", "b", "journal-key", "ü");
const records = fc.array(
  fc.record(
    {
      key: fc.option(text),
      value: fc.option(fc.oneof(fc.uint8Array().map(Buffer.from), sized)),
      headers: fc.dictionary(names, text, { noNullPrototype: true }),
    },
    { noNullPrototype: true },
  ),
  { minLength: 1, maxLength: 80, size: "max" },
);

test("the checksum is CRC-32C, at every length and alignment", async () => {
  assert.equal(crc32c(viewOf(Buffer.from("123456789")), 0, 9) >>> 0, 0xe3069283);
  const property = fc.property(
    fc.uint8Array({ minLength: 8, maxLength: 5000, size: "max" }),
    fc.nat(7),
    (bytes, start) => {
      assert.equal(
        crc32c(viewOf(bytes), start, bytes.length) >>> 0,
        theirCrc(Buffer.from(bytes.subarray(start))),
      );
    },
  );
  await fc.assert(property, { seed: 1, numRuns: 300 });
});

test("a long message has the same checksum, which is found another way", () => {
  const noise = createHash("shake128", { outputLength: 70_000 }).update("seed").digest();
  const edges = [2 * FOLDED_BYTES, FOLDED_BYTES + 2 ** 14, FOLDED_BYTES + 2 ** 16];
  for (const length of edges.flatMap((edge) => Array.from({ length: 35 }, (_, i) => edge - 17 + i))) {
    const message = noise.subarray(length % 5, (length % 5) + 3 + length);
    assert.equal(crc32c(viewOf(message), 3, message.length) >>> 0, theirCrc(message.subarray(3)));
  }
  assert.equal(fold(noise).length, FOLDED_BYTES);
});

test("kafkajs reads what we write", async () => {
  const property = fc.asyncProperty(records, async (written) => {
    const batch = await theirDecode(new Decoder(await encodeBatch(TICKET, written, TIME)));
    assert.deepEqual([batch.producerId, batch.producerEpoch, batch.firstSequence], Object.values(TICKET));
    const read = batch.records.map(({ offset, timestamp, key, value, headers }) => ({
      offset: Number(offset),
      timestamp: Number(timestamp),
      key: key && `${key}`,
      value,
      headers: Object.fromEntries(Object.entries(headers).map(([name, bytes]) => [name, `${bytes}`])),
    }));
    assert.deepEqual(read, stored(written));
  });
  await fc.assert(property, { seed: 2, numRuns: 50 });
});

test("we read what kafkajs writes, plain or gzipped, with gaps and times out of order", async () => {
  const property = fc.asyncProperty(records, fc.nat(1), fc.integer(), async (written, compression, step) => {
    const expected = written.map((each, i) => ({
      offset: 2 ** 40 + 3 * i,
      timestamp: TIME + i * step,
      ...each,
    }));
    const { buffer } = await theirBatch.RecordBatch({
      compression,
      firstOffset: 2 ** 40,
      firstTimestamp: TIME,
      lastOffsetDelta: 3 * written.length,
      records: written.map((each, i) =>
        theirRecord({ ...each, offsetDelta: 3 * i, timestampDelta: i * step }),
      ),
    });
    assert.deepEqual(await decode(buffer), { records: expected, next: 2 ** 40 + 3 * written.length + 1 });
  });
  await fc.assert(property, { seed: 3, numRuns: 50 });
});

test("pages of any size, from any offset, join up to the whole", async () => {
  const bounds = fc.record({ limit: fc.integer({ min: 1, max: 100 }), maxBytes: fc.nat(20_000) });
  const property = fc.asyncProperty(records, records, fc.nat(100), bounds, async (a, b, start, bound) => {
    const bytes = Buffer.concat([await batchAt(0, a), await batchAt(90, b)]);
    const read = [];
    for (let from = start; from < 90 + b.length; ) {
      const page = await decode(bytes, { from, ...bound });
      assert.ok(page.records.length >= 1 && page.records.length <= bound.limit);
      assert.ok(
        page.records.length === 1 ||
          page.records.reduce((n, r) => n + (r.value?.length ?? 0), 0) <= bound.maxBytes,
      );
      read.push(...page.records);
      from = page.next;
    }
    assert.deepEqual(
      read,
      [...stored(a), ...stored(b, 90)].filter(({ offset }) => offset >= start),
    );
  });
  await fc.assert(property, { seed: 4, numRuns: 40 });
});

test("a last batch that is cut short, wherever, is left for the next read", async () => {
  const [first, second] = [await batchAt(0, [record("a")]), await batchAt(1, [record("b")])];
  for (let length = 0; length < second.length; length++) {
    const page = await decode(Buffer.concat([first, second.subarray(0, length)]));
    assert.deepEqual(page, { records: stored([record("a")]), next: 1 });
  }
});

test("any flipped bit under the checksum ends the page, and fails the read that starts there", async () => {
  const [first, second] = [await batchAt(0, [record("a")]), await batchAt(1, [record("b"), record("c")])];
  for (let bit = AT.crc * 8; bit < second.length * 8; bit++) {
    const damaged = Buffer.from(second);
    damaged[bit >> 3] ^= 1 << (bit & 7);
    assert.equal((await decode(Buffer.concat([first, damaged]))).next, 1);
    await assert.rejects(decode(damaged, { from: 1 }), {
      name: "CorruptDataError",
      message: /offset 1 .*checksum/,
    });
  }
});

test("exactly the wanted records are picked from whole batches, and none from a damaged one", async () => {
  const pick = async (bytes, offsets) => {
    const picked = new Picked();
    await pickRecords(bytes, offsets, Infinity, picked);
    return [...picked.records.values()];
  };
  const property = fc.asyncProperty(records, records, fc.uniqueArray(fc.nat(200)), async (a, b, offsets) => {
    const [first, second] = [await batchAt(5, a), await batchAt(100, b)];
    const wanted = (each) => each.filter(({ offset }) => offsets.includes(offset));
    const bytes = Buffer.concat([first, second]);
    offsets.sort((x, y) => x - y);
    assert.deepEqual(await pick(bytes, offsets), wanted([...stored(a, 5), ...stored(b, 100)]));
    assert.deepEqual(await pick(bytes.subarray(0, -1), offsets), wanted(stored(a, 5)));
  });
  await fc.assert(property, { numRuns: 30 });

  const bytes = Buffer.concat([await batchAt(0, [record("doomed")]), await batchAt(1, [record("whole")])]);
  bytes[bytes.indexOf("doomed")] ^= 1;
  await assert.rejects(pick(bytes, [0]), /checksum/);
  assert.deepEqual(await pick(bytes, [1]), stored([record("whole")], 1));
  bytes.writeInt32BE(-AT.leaderEpoch, AT.length);
  assert.deepEqual(await pick(bytes, [1]), []);
});

test("damage behind a valid checksum gives a named error or well-formed records", async () => {
  const batch = await batchAt(5, ["a", "bb", "", "d".repeat(70)].map(record));
  const byte = fc.oneof(fc.nat(255), fc.constantFrom(0, 1, 0x7f, 0x80, 0xff));
  const edits = fc.array(fc.tuple(fc.nat(batch.length - 1), byte, fc.integer({ min: 1, max: 12 })), {
    minLength: 1,
  });
  const outcomes = new Set();
  const property = fc.asyncProperty(edits, async (changes) => {
    const damaged = Buffer.from(batch);
    for (const [at, value, run] of changes) damaged.fill(value, at, Math.min(damaged.length, at + run));
    const page = await decode(reseal(damaged), { from: 5 }).catch((error) => void outcomes.add(error.name));
    if (!page) return;
    outcomes.add("read");
    assert.ok(Number.isSafeInteger(page.next) && page.next >= 5);
    page.records.forEach(({ offset, value }, i) => {
      assert.ok(offset > (page.records[i - 1]?.offset ?? 4) && offset < page.next);
      assert.ok(value === null || damaged.includes(value));
    });
  });
  await fc.assert(property, { seed: 5, numRuns: 5000 });
  assert.deepEqual([...outcomes].sort(), ["CorruptDataError", "InvalidVersionError", "read"]);
});

test("a value's length cannot reach into the next record", async () => {
  const batch = await batchAt(0, [record("abc"), record("def")]);
  batch[batch.indexOf("abc") - 1] = 2 * 20;
  await assert.rejects(decode(reseal(batch)), { name: "CorruptDataError", message: /overruns/ });
});

test("a batch length that is negative or tiny is an error, not a loop", async () => {
  for (const length of [-(2 ** 31), -12, -1, 0, 4, 48]) {
    const batch = await batchAt(0, [record("a")]);
    batch.writeInt32BE(length, AT.length);
    await assert.rejects(decode(batch), { name: "CorruptDataError" });
  }
});

test("a batch that expands past the bound is refused, on reading and on writing", async () => {
  const header = (await batchAt(0, [record("a")])).subarray(0, AT.records);
  header.writeInt16BE(GZIP, AT.attributes);
  const members = Array(MAX_EXPANDED_BYTES / 2 ** 20 + 1).fill(gzipSync(Buffer.alloc(2 ** 20)));
  await assert.rejects(decode(reseal(Buffer.concat([header, ...members]))), {
    name: "CorruptDataError",
    message: new RegExp(`${MAX_EXPANDED_BYTES} bytes`),
  });
  await assert.rejects(batchAt(0, Array(129).fill(record(Buffer.alloc(2 ** 20)))), { name: "TooLargeError" });
});

test("only a batch over the topic's limit is compressed", async () => {
  const filled = (length) => batchAt(0, [record(Buffer.alloc(length))]);
  const room = MAX_BATCH_BYTES - ((await filled(2 ** 22)).length - 2 ** 22);
  const [fits, over] = [await filled(room), await filled(room + 1)];
  assert.deepEqual([fits.length, fits.readInt16BE(AT.attributes)], [MAX_BATCH_BYTES, 0]);
  assert.equal(over.readInt16BE(AT.attributes), GZIP);
  assert.equal((await decode(over)).records[0].value.length, room + 1);
});

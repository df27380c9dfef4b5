// The read function, for the tellers.
import { createHandler } from "../../../../functions/read.ts";
import { Runtime } from "../../../../shared/runtime/runtime.ts";
import { callHandler } from "../../../support/call-handler.ts";
import { report, serve } from "../child.ts";

const handler = createHandler(new Runtime(process.env, { metric() {} }));

serve({
  async read({ stream, from }) {
    const { status, body } = await callHandler(handler, "GET /v1/entries", {
      query: `stream=${stream}&from=${from}`,
    });
    if (status === 200) {
      return {
        ...body,
        entries: body.entries.map(({ offset, version, text }) => ({ offset, version, value: text })),
      };
    }
    if (status !== 503) report({ failure: `a read of ${stream} answered ${status} ${body.code}` });
  },
});

import { setTimeout as sleep } from "node:timers/promises";
import { LOG_HEADERS } from "../../protocol/log-headers.ts";
import type { Answer } from "./answer.ts";
import { ConnectionError } from "./errors.ts";
import type { ApiRequest } from "./transport.ts";

export type Query = NonNullable<ApiRequest["query"]>;

/** Reads on from where each connection was cut. The `header` of the first answer says which log `parameter` must ask for. */
export async function* readLogBytes(
  open: (query: Query) => Promise<Answer>,
  from: Query,
  choice: [parameter: string, header: string] | undefined,
  signal: AbortSignal | undefined,
): AsyncGenerator<Uint8Array> {
  for (let query = from; ; await sleep(200, undefined, { signal })) {
    const answer = await open(query);
    const which = choice && { [choice[0]]: answer.headers[choice[1]]?.toString() ?? query[choice[0]] };
    let offset = Number(answer.headers[LOG_HEADERS.offset] ?? query.offset ?? 0);
    const first = offset;
    try {
      for await (const chunk of answer.bytes()) {
        offset += chunk.length;
        yield chunk;
      }
      return;
    } catch (error) {
      // A stored log that breaks off twice at one place will do so for ever.
      const stuck = !from.follow && query !== from && offset === first;
      if (!(error instanceof ConnectionError) || stuck) throw error;
    }
    query = { ...which, offset, follow: from.follow };
  }
}

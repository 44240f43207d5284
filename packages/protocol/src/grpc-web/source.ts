/**
 * On a response, it says what answered: `memory`, `cache`, `storage`, `upstream` for a forwarded call, or `feed`.
 * On a call, `storage` makes the gateway search D1 and not what the isolate remembers of it.
 */
export const SOURCE_HEADER = "ridgeline-source";

// A command declares its arguments and flags once; its parser, its help and the types of `run` all follow.
import { parseArgs } from "node:util";
import { editDistance } from "#protocol/input";
import { UsageError } from "#system";
import { type Reader, splitList } from "./values.ts";

export interface Flag<T> {
  /** What the help calls the flag's value. A flag without one takes none. */
  placeholder?: string;
  help: string;
  /** `texts` has an entry for each time the flag was given. */
  read(texts: string[], name: string): T;
}

type Flags = Record<string, Flag<unknown>>;
export type Values<F extends Flags> = { [Name in keyof F]: ReturnType<F[Name]["read"]> };

export interface Command<F extends Flags = Flags> {
  summary: string;
  /** `NAME` is required, `[NAME]` optional, and a last `NAME...` takes the rest. */
  args?: readonly string[];
  flags: F;
  environment?: Record<string, string>;
  /** Pairs of a command line, less `ridgeline`, and what it does. */
  examples: readonly (readonly [string, string])[];
  /** `signal` aborts on Ctrl-C: clean up, then return or throw. */
  run(input: { args: string[]; flags: Values<F>; signal: AbortSignal }): Promise<void>;
}

export function defineCommand<F extends Flags>(command: Command<F>): Command<F> {
  return command;
}

/** A flag that takes one value, at most once. */
export function option<T>(placeholder: string, read: Reader<T>, help: string): Flag<T | undefined> {
  return {
    placeholder,
    help,
    read(texts, name) {
      if (texts.length > 1) throw new UsageError(`${name} can be given only once.`);
      return texts.length === 0 ? undefined : read(texts[0], name);
    },
  };
}

/** A flag that can be repeated, or given a comma-separated list. */
export function list<T>(placeholder: string, read: Reader<T>, help: string): Flag<T[]> {
  return {
    placeholder,
    help,
    read: (texts, name) => texts.flatMap((text) => splitList(text, name)).map((text) => read(text, name)),
  };
}

export function toggle(help: string): Flag<boolean> {
  return { help, read: (texts) => texts.length > 0 };
}

export function parseCommandLine<F extends Flags>(
  name: string,
  command: Command<F>,
  argv: string[],
): { args: string[]; flags: Values<F> } {
  const declared = Object.entries(command.flags);
  const { tokens, positionals } = parseArgs({
    args: argv,
    options: Object.fromEntries(
      declared.map(([key, flag]) => [key, { type: flag.placeholder ? "string" : "boolean" }]),
    ),
    // Node's own complaints run to several sentences and suggest nothing.
    strict: false,
    tokens: true,
  });
  const given = new Map(declared.map(([key]): [string, string[]] => [key, []]));
  for (const token of tokens) {
    if (token.kind !== "option") continue;
    const texts = given.get(token.name);
    if (!texts) {
      const typed = argv[token.index].split("=")[0];
      const known = declared.map(([key]) => `--${key}`);
      throw new UsageError(`ridgeline ${name} has no flag ${typed}; ${suggest(typed, known, `ridgeline ${name}`)}`);
    }
    const { placeholder } = command.flags[token.name];
    if (!placeholder && token.value !== undefined) throw new UsageError(`${token.rawName} takes no value.`);
    if (placeholder && (token.value === undefined || (!token.inlineValue && token.value.startsWith("--")))) {
      throw new UsageError(`${token.rawName} needs a value: ${token.rawName} ${placeholder}.`);
    }
    texts.push(token.value ?? "");
  }
  checkArgumentCount(name, command.args ?? [], positionals);
  const values = declared.map(([key, flag]) => [key, flag.read(given.get(key) ?? [], `--${key}`)]);
  return { args: positionals, flags: Object.fromEntries(values) };
}

function checkArgumentCount(name: string, declared: readonly string[], given: string[]): void {
  const help = `see ridgeline ${name} --help.`;
  const missing = declared.at(given.length);
  if (missing && !missing.startsWith("[")) throw new UsageError(`ridgeline ${name} needs ${missing}; ${help}`);
  if (given.length > declared.length && !declared.at(-1)?.includes("...")) {
    throw new UsageError(`ridgeline ${name} did not expect ${JSON.stringify(given[declared.length])}; ${help}`);
  }
}

/** The end of a sentence about a mistyped word: the nearest known one, or else where to look. */
export function suggest(typed: string, known: string[], helpOf: string): string {
  const distance = (word: string) => (word.startsWith(typed) ? 0 : editDistance(typed.toLowerCase(), word));
  const [nearest] = known.filter((word) => distance(word) <= 2).sort((a, b) => distance(a) - distance(b));
  return nearest ? `did you mean ${nearest}?` : `see ${helpOf} --help.`;
}

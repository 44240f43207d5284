import type { Command } from "./command.ts";

type Row = readonly [string, string];

export function overview(description: string, commands: [string, Command][]): string {
  return paragraphs(
    `${description}.`,
    "Usage: ridgeline COMMAND [FLAGS]",
    table(
      "Commands",
      commands.map(([name, command]) => [name, command.summary]),
    ),
    examples(commands.flatMap(([, command]) => command.examples.slice(0, 1))),
    "ridgeline COMMAND --help explains a command; ridgeline --version prints the version.",
  );
}

export function commandHelp(name: string, command: Command): string {
  const flags = Object.entries(command.flags);
  return paragraphs(
    `${command.summary}.`,
    ["Usage: ridgeline", name, ...(command.args ?? []), "[FLAGS]"].join(" "),
    table(
      "Flags",
      flags.map(([key, flag]) => [`--${key} ${flag.placeholder ?? ""}`, flag.help]),
    ),
    table("Environment", Object.entries(command.environment ?? {})),
    examples(command.examples),
  );
}

function examples(rows: readonly Row[]): string {
  return ["Examples:", ...rows.map(([line, effect]) => `  # ${effect}\n  ridgeline ${line}`)].join("\n");
}

function table(title: string, rows: Row[]): string {
  if (rows.length === 0) return "";
  const width = Math.max(...rows.map(([left]) => left.length));
  return [`${title}:`, ...rows.map(([left, right]) => `  ${left.padEnd(width)}  ${right}`)].join("\n");
}

function paragraphs(...texts: string[]): string {
  return texts.filter((text) => text !== "").join("\n\n");
}

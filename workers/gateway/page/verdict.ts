// Draws answers, and says where the trust in each ends.
import type { Anchored } from "#protocol/downloads";
import type { Answer, Line, List, ListPage, Piece, Row } from "./answer.ts";
import { html, part } from "./dom.ts";
import { counted, date, number, sentence, size } from "./words.ts";

/** A row shows this many lines at first, and ten times as many more with each click. */
const SHOWN_LINES = 10;

let fileUrls: string[] = [];

/** `isOwnGenesis` says whether the reader gave the genesis that they were checked against. */
export function showAnswers(answers: Answer[], isOwnGenesis = false): void {
  const verdict = part("verdict");
  for (const url of fileUrls) URL.revokeObjectURL(url);
  fileUrls = [];
  // A link that was followed is about to go, and would take the keyboard's place with it.
  if (verdict.contains(document.activeElement)) verdict.focus({ preventScroll: true });
  verdict.replaceChildren(...answers.map((answer) => draw(answer, isOwnGenesis)));
  verdict.ariaBusy = "false";
  part("invitation").hidden = answers.length > 0;
}

export function showWaiting(): void {
  showAnswers([{ tone: "waiting", title: ["Checking…"] }]);
  part("verdict").ariaBusy = "true";
}

/** Scrolls only if the start of the verdict is out of view. */
export function reveal(): void {
  const { top, height } = part("verdict").getBoundingClientRect();
  if (top < 0 || top + Math.min(height, 240) > innerHeight) part("look-up").scrollIntoView({ block: "start" });
}

function draw(answer: Answer, isOwnGenesis: boolean): HTMLElement {
  const { tone, about, title, sentences = [], rows = [], lists = [], basis, file } = answer;
  return html(
    "article",
    { "data-tone": tone },
    ...(about === undefined ? [] : [html("p", { class: "about" }, html("code", {}, about))]),
    html("h3", {}, ...title.map(drawPiece)),
    ...sentences.map((text) => html("p", {}, text)),
    ...(rows.length > 0 ? [drawRows(rows)] : []),
    ...(file ? [drawFile(file)] : []),
    ...(basis ? [drawBasis(basis, isOwnGenesis)] : []),
    ...lists.map(drawList),
  );
}

function drawPiece(piece: Piece): Node | string {
  if (typeof piece === "string") return piece;
  if ("hash" in piece) return html("code", {}, piece.hash);
  const { link, label = link } = piece;
  return html("a", { href: `#${link}`, title: link }, label.startsWith("0x") ? html("code", {}, label) : label);
}

const drawLine = (tag: string, line: Line) => html(tag, {}, ...line.map(drawPiece));
const reported = () => html("span", { class: "reported" }, "the gateway's word");

function button(label: string, action: () => void): HTMLElement {
  const element = html("button", { type: "button", class: "plain" }, label);
  element.addEventListener("click", action);
  return element;
}

function drawRows(rows: Row[]): HTMLElement {
  const drawn = rows
    .filter(({ lines }) => lines.length > 0)
    .flatMap(({ name, lines, isReported }) => {
      const value = html("dd", {}, ...drawLines(lines, SHOWN_LINES));
      if (isReported) value.lastElementChild?.append(" ", reported());
      return [html("dt", { class: "label" }, name), value];
    });
  return html("dl", {}, ...drawn);
}

function drawLines(lines: Line[], count: number): HTMLElement[] {
  const shown = lines.slice(0, count).map((line) => drawLine("p", line));
  if (lines.length <= count) return shown;
  const more = button(`and ${number(lines.length - count)} more`, () => {
    const added = drawLines(lines.slice(count), 10 * SHOWN_LINES);
    more.replaceWith(...added);
    added[0].querySelector("a")?.focus();
  });
  return [...shown, more];
}

function drawFile({ label, name, bytes }: NonNullable<Answer["file"]>): HTMLElement {
  const href = URL.createObjectURL(new Blob([bytes.slice()], { type: "application/octet-stream" }));
  fileUrls.push(href);
  const checks = [` ${size(bytes.length)}, which `, html("code", {}, "ridgeline verify"), " checks offline."];
  return html("p", { class: "quiet" }, html("a", { class: "save", href, download: name }, label), ...checks);
}

function drawBasis({ anchor, signers, handovers, genesis }: Anchored, isOwnGenesis: boolean): HTMLElement {
  const signedBy = signers.length === 1 ? "its validator" : `all ${signers.length} of its validators`;
  const lineage =
    handovers.length === 0
      ? "named in genesis"
      : `traced from genesis through ${counted(handovers.length, "change")} of validators`;
  const trust = isOwnGenesis
    ? "The check started from the genesis that you gave."
    : "The genesis that this check trusts came from this page, so it shows only that the gateway agrees with itself. " +
      "Paste one that you trust to do better.";
  const header = `Header ${number(anchor.blockNum)}, dated ${date(anchor.timestamp)}, is signed by ${signedBy}, ${lineage}.`;
  return html(
    "div",
    { class: "basis quiet" },
    html(
      "p",
      {},
      `${header} ${trust} Retired validators could still sign a fork, and this page's code is the gateway's own.`,
    ),
    drawRows([
      { name: "Header", lines: [[{ hash: anchor.commitment }]] },
      { name: "Genesis", lines: [[{ hash: genesis }]] },
    ]),
  );
}

function drawList({ title, empty, first }: List): HTMLElement {
  const items = html("ul");
  const end = html("p", { class: "quiet" });
  const load = async (page: () => Promise<ListPage>) => {
    const hadFocus = end.contains(document.activeElement);
    end.replaceChildren("Loading…");
    try {
      const { lines, next } = await page();
      const added = lines.map((line) => drawLine("li", line));
      items.append(...added);
      if (next) end.replaceChildren(button("Show older ones", () => load(next)));
      else
        end.replaceChildren(
          items.childElementCount > 0 ? "Open one to verify it. Nothing proves that none is left out." : empty,
        );
      if (hadFocus) added[0]?.querySelector("a")?.focus();
    } catch (error) {
      end.replaceChildren(
        `This list is not complete. ${sentence(error)} `,
        button("Try again", () => load(page)),
      );
    }
  };
  void load(first);
  return html("section", { "aria-label": title }, html("h4", {}, title, " ", reported()), items, end);
}

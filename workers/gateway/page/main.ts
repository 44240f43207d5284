// The status page: it follows the chain while it is in view, and proves what the reader picks.
import type { ChainStatus, Status } from "../src/monitoring/status-body.ts";
import { find, part, write } from "./dom.ts";
import { showState, showStatus } from "./figures.ts";
import { follow, pollDelay, stopFollowing } from "./follow.ts";
import { currentToken, get, Refused, useToken } from "./gateway.ts";
import { prove } from "./prove.ts";
import { RangeView } from "./range.ts";
import { checkFile, onFile } from "./receipt.ts";
import { RecentBlocks } from "./recent.ts";
import { showFailure, showInvitation, showProof, showWaiting } from "./verdict.ts";
import { sentence } from "./words.ts";

const subject = find("subject", HTMLInputElement);
const trusted = find("trusted", HTMLInputElement);
const token = find("token", HTMLInputElement);
const range = new RangeView(pick);
const recent = new RecentBlocks(pick);

let chain: ChainStatus | undefined;
/** The reader's own proof file, which is checked while no block or note is typed in. */
let file: File | undefined;
let timer: ReturnType<typeof setTimeout> | undefined;
// Polls and checks are numbered, so that an answer that has been overtaken is dropped.
let polls = 0;
let checks = 0;

async function poll(): Promise<void> {
  clearTimeout(timer);
  const mine = ++polls;
  if (document.hidden) return stopFollowing();
  let retryAfterMs = 0;
  try {
    const status: Status = await (await get("/status.json")).json();
    if (mine === polls) show(status);
  } catch (error) {
    if (mine !== polls) return;
    stopFollowing();
    if (error instanceof Refused && error.status === 401) return askForToken();
    if (error instanceof Refused) retryAfterMs = error.retryAfterMs;
    document.body.classList.add("stale");
    showState("bad", "No status", `${sentence(error)} This page keeps trying.`);
  }
  if (mine === polls) timer = setTimeout(poll, Math.max(pollDelay(chain?.blockNum), retryAfterMs));
}

function show(status: Status): void {
  if (status.chain?.genesis !== chain?.genesis) clearProof();
  chain = status.chain;
  document.body.classList.remove("stale");
  part("unlock").hidden = true;
  part("summary").hidden = false;
  part("chain").hidden = part("footer").hidden = !chain;
  showStatus(status);
  if (chain) follow(chain.genesis, poll);
  else stopFollowing();
  if (!chain) return;
  range.grow(chain.blockNum + 1);
  recent.show(chain, status.now);
}

function askForToken(): void {
  showState("waiting", "Token needed");
  for (const id of ["summary", "chain", "footer", "conflict"]) part(id).hidden = true;
  part("unlock").hidden = false;
  const hint = currentToken() ? "The gateway refused that token." : "This gateway answers only with a token.";
  write(part("unlock-hint"), `${hint} The page keeps yours until this tab closes.`);
  token.focus();
}

function pick(blockNum: number): void {
  subject.value = String(blockNum);
  void check();
}

async function check(): Promise<void> {
  if (subject.value) file = undefined;
  if (!chain || !(subject.value || file)) return;
  const mine = ++checks;
  showWaiting();
  try {
    const proof = await (file
      ? checkFile(file, chain.genesis, trusted.value)
      : prove(chain, subject.value, trusted.value));
    if (mine !== checks) return;
    const forest = proof.proven.anchor.blockNum;
    // A note in the anchor's own block needs no path through the range, and the reader's file may be of another chain.
    const hasPath = !proof.isOwnFile && (proof.proven.kind !== "note" || proof.blockNum < forest);
    range.light(hasPath ? { forest, leaf: Math.min(proof.blockNum, forest - 1) } : undefined);
    showProof(proof);
  } catch (error) {
    if (mine !== checks) return;
    range.light(undefined);
    showFailure(error);
  }
}

function clearProof(): void {
  checks++;
  file = undefined;
  subject.value = "";
  range.light(undefined);
  showInvitation();
}

function onSubmit(id: string, action: () => void): void {
  part(id).addEventListener("submit", (event) => {
    event.preventDefault();
    action();
  });
}

onSubmit("prove", check);
onFile((given) => {
  clearProof();
  file = given;
  void check();
});
onSubmit("unlock", () => {
  useToken(token.value.trim());
  token.value = "";
  void poll();
});
// A verdict must not stand beside a genesis that it was not checked against.
trusted.addEventListener("change", check);
part("live").addEventListener("click", () => {
  clearProof();
  part("range").focus({ preventScroll: true });
});
document.addEventListener("visibilitychange", poll);
void poll();

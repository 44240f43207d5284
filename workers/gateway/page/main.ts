// The status page: it follows the chain while it is in view, and hands each status to the parts that show it.
import type { Status } from "../src/monitoring/status-body.ts";
import { Box } from "./box.ts";
import { find, onSubmit, part, write } from "./dom.ts";
import { showSilence, showState, showStatus } from "./figures.ts";
import { follow, pollDelay, stopFollowing } from "./follow.ts";
import { BASE_URL, currentToken, getJson, Refused, useToken } from "./gateway.ts";
import { RecentBlocks } from "./recent.ts";
import { sentence } from "./words.ts";

/** A refusal may pass: the operator may be changing the tokens. */
const REFUSED_MS = 15_000;

const token = find("token", HTMLInputElement);
const box = new Box();
const recent = new RecentBlocks();

/** The last status, and when it came by this browser's clock. */
let heard: { status: Status; at: number } | undefined;
let timer: ReturnType<typeof setTimeout> | undefined;
/** Polls are numbered, so that an answer that has been overtaken is dropped. */
let polls = 0;

async function poll(): Promise<void> {
  clearTimeout(timer);
  const mine = ++polls;
  if (document.hidden) return stopFollowing();
  let leastMs = 0;
  try {
    const status = await getJson<Status>("/status.json");
    if (mine === polls) show(status);
  } catch (error) {
    if (mine !== polls) return;
    stopFollowing();
    if (error instanceof Refused && error.status === 401) {
      askForToken();
      leastMs = REFUSED_MS;
    } else {
      showNoStatus(error);
      if (error instanceof Refused) leastMs = error.retryAfterMs;
    }
  }
  if (mine === polls) timer = setTimeout(poll, Math.max(pollDelay(heard?.status.chain?.blockNum), leastMs));
}

function show(status: Status): void {
  const { chain, now } = status;
  heard = { status, at: Date.now() };
  document.body.classList.remove("stale");
  part("unlock").hidden = true;
  part("columns").hidden = false;
  for (const id of ["asking", "chain", "network"]) part(id).hidden = !chain;
  showStatus(status);
  box.follow(chain);
  if (chain) {
    follow(chain.genesis, poll);
    recent.show(chain, now);
  } else stopFollowing();
}

/** What was last heard stays in view, and goes on ageing. */
function showNoStatus(error: unknown): void {
  document.body.classList.add("stale");
  showState("bad", "No status", `${sentence(error)} This page keeps trying.`);
  if (!heard) return;
  const silentMs = Date.now() - heard.at;
  showSilence(heard.status, silentMs);
  recent.age(heard.status.now + silentMs);
}

function askForToken(): void {
  const isRefused = currentToken() !== undefined;
  const isNew = part("unlock").hidden;
  showState(isRefused ? "bad" : "waiting", isRefused ? "Token refused" : "Token needed");
  for (const id of ["columns", "network", "conflict", "filling"]) part(id).hidden = true;
  part("unlock").hidden = false;
  // So that the look-up is made again once a token is taken.
  box.follow(undefined);
  write(part("refused"), isRefused ? "The gateway refused that token." : "");
  token.ariaInvalid = String(isRefused);
  if (isNew) token.focus();
}

onSubmit("unlock", () => {
  useToken(token.value.trim());
  token.value = "";
  // A second refusal is then a change, which a screen reader announces.
  write(part("refused"), "");
  void poll();
});
for (const element of document.querySelectorAll(".base-url")) write(element, BASE_URL);
document.addEventListener("visibilitychange", poll);
void poll();

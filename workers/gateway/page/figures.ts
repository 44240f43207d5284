// The state line, its notices and the figures.
import type { FollowerStatus, Status } from "../src/monitoring/status-body.ts";
import { find, part, write } from "./dom.ts";
import { age, counted, number, sentence, size } from "./words.ts";

type Tone = "good" | "waiting" | "bad";

const UNKNOWN = "–";

/** The title carries the state too, for a tab in a row of others. */
export function showState(tone: Tone, state: string, cause?: string): void {
  part("state").dataset.tone = part("cause").dataset.tone = tone;
  write(part("state"), state);
  notice("cause", cause);
  document.title = `${state} · Ridgeline`;
}

export function showStatus(status: Status): void {
  const { ok, cause, fault, conflict, follower, chain, now } = status;
  if (ok) showState("good", "Following the chain");
  else if (fault) showState("bad", `Fault: ${fault.kind}`, sentence(cause));
  else if (chain) showState("bad", "Behind the chain", sentence(cause));
  else showState("waiting", "Waiting for the first block", sentence(cause));
  notice("conflict", conflict && fault?.kind !== "conflict" ? `An earlier conflict: ${conflict.message}.` : undefined);

  const tip = chain?.recent[0];
  figure(
    "tip",
    tip && number(tip.blockNum),
    tip ? `made ${age(now - 1000 * tip.timestamp)} ago` : "no block is served",
  );
  if (chain?.provenBlockNum) {
    const behind = chain.blockNum - chain.provenBlockNum;
    figure("proven", number(chain.provenBlockNum), behind > 0 ? `${number(behind)} below the tip` : "at the tip");
  } else figure("proven", undefined, "no block proof yet");
  showUpstream(status);
  showDatabase(follower);

  if (!chain) return;
  const { notes, transactions, objectBytes } = chain.totals;
  write(part("genesis"), chain.genesis);
  write(
    part("totals"),
    `${counted(transactions, "transaction")} · ${counted(notes, "note")} · ${size(objectBytes)} in R2`,
  );
}

function showUpstream({ ok, fault, follower, now }: Status): void {
  const { lag, upstreamBlockNum } = follower ?? {};
  const claim = upstreamBlockNum === undefined ? "no tip heard yet" : `upstream at ${number(upstreamBlockNum)}`;
  figure("lag", lag === undefined ? undefined : counted(lag, "block"), claim);
  if (!follower) {
    figure("upstream", undefined, "not asked yet");
    return;
  }
  const isBlamed = fault !== undefined && fault.kind !== "storage" && fault.kind !== "upgrade-needed";
  const blame = fault?.kind === "upstream" ? "Failing" : "Refused";
  const which = follower.upstreams > 1 ? `${follower.upstream} of ${follower.upstreams}, ` : "";
  const note = `${which}as of ${age(now - follower.reportedAt)} ago`;
  figure("upstream", isBlamed ? blame : ok ? "Healthy" : "No fault", note, isBlamed);
}

function showDatabase(follower: FollowerStatus | undefined): void {
  const meter = find("database-meter", HTMLMeterElement);
  meter.hidden = follower?.databaseBytes === undefined;
  if (follower?.databaseBytes === undefined) {
    figure("database", undefined, "size not known");
    return;
  }
  meter.value = follower.databaseBytes / follower.databaseLimitBytes;
  const percent = 100 * meter.value;
  meter.style.setProperty("--used", `${percent}%`);
  const note = `${percent < 0.1 ? "under 0.1" : percent.toFixed(1)}% of ${size(follower.databaseLimitBytes)}`;
  figure("database", size(follower.databaseBytes), note, meter.value >= meter.high);
}

function figure(id: string, value: string | undefined, note: string, isBad = false): void {
  write(part(id), value ?? UNKNOWN);
  write(part(`${id}-note`), note);
  part(id).dataset.tone = isBad ? "bad" : "";
}

function notice(id: string, text: string | undefined): void {
  part(id).hidden = text === undefined;
  write(part(id), text ?? "");
}

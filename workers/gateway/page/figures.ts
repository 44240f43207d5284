// The state line, its notices and the figures.
import type { CatchUp, Status } from "../src/monitoring/status-body.ts";
import { find, part, write } from "./dom.ts";
import { age, counted, MAX_TIP_AGE_MS, number, sentence, size } from "./words.ts";

type Tone = "good" | "waiting" | "bad";

const UNKNOWN = "–";
/** The faults that are no upstream's doing. */
const OWN_FAULTS = ["storage", "full", "too-large", "upgrade-needed"];

const SOURCES = {
  "test-chain": "This is a test chain. It checks no proofs, and its tokens are worth nothing.",
  recording: "This is a recording. It makes no new blocks, and takes no transactions.",
};

/** The title carries the state too, for a tab in a row of others. */
export function showState(tone: Tone, state: string, cause?: string): void {
  part("state").dataset.tone = part("cause").dataset.tone = tone;
  write(part("state"), state);
  notice("cause", cause);
  document.title = `${state} · Ridgeline`;
}

export function showStatus(status: Status): void {
  const { ok, cause, fault, conflict, warning, catchUp, chain, source, now } = status;
  notice("source", source && SOURCES[source]);
  const tipAge = now - 1000 * (chain?.recent[0]?.timestamp ?? 0);
  const caution = warning && `Warning: ${warning}.`;
  if (ok && source === "recording") showState("waiting", "Serving a recording", caution);
  else if (ok && tipAge > MAX_TIP_AGE_MS) {
    const why = "The upstream has no newer block: it is stuck, or the chain has stopped. Answers may be out of date.";
    showState("waiting", `No new block for ${age(tipAge)}`, caution ?? (source ? undefined : why));
  } else if (ok && warning) showState("waiting", "Following the chain", caution);
  else if (ok) showState("good", "Following the chain");
  else if (fault) showState("bad", `Fault: ${fault.kind}`, sentence(cause));
  else if (chain) showState("bad", "Behind the chain", sentence(cause));
  else showState("waiting", "Waiting for the first block", sentence(cause));
  notice("conflict", conflict && fault?.kind !== "conflict" ? `An earlier conflict: ${conflict.message}.` : undefined);

  notice("filling", fillingOf(status));

  showTip(status);
  if (chain?.provenBlockNum) {
    const behind = chain.blockNum - chain.provenBlockNum;
    figure(
      "proven",
      number(chain.provenBlockNum),
      behind > 0 ? `${number(behind)} below the tip${paceOf(catchUp?.proofs)}` : "at the tip",
    );
  } else figure("proven", undefined, "no block proof yet");
  showUpstream(status);
  showDatabases(status);

  if (!chain) return;
  const { notes, transactions, objectBytes } = chain.totals;
  write(part("genesis"), chain.genesis);
  write(
    part("totals"),
    `${counted(transactions, "transaction")} · ${counted(notes, "note")} · ${size(objectBytes)} in R2`,
  );
}

/** The gateway has not answered for `silentMs`, so nothing is known of its upstream now. */
export function showSilence(last: Status, silentMs: number): void {
  showTip({ ...last, now: last.now + silentMs });
  figure("lag", undefined, "not known");
  figure("upstream", "Unknown", `no status for ${age(silentMs)}`);
}

function showTip({ chain, now }: Status): void {
  const tip = chain?.recent[0];
  const note = tip ? `made ${age(now - 1000 * tip.timestamp)} ago` : "no block is served";
  figure("tip", tip && number(tip.blockNum), note);
}

function fillingOf({ filling, chain }: Status): string | undefined {
  if (!filling?.length || !chain) return undefined;
  const blocks = chain.blockNum + 1;
  const each = filling.map(({ index, completeFrom }) => {
    const percent = Math.max(0, Math.floor((100 * (blocks - completeFrom)) / blocks));
    return `the index "${index}" is ${percent}% done, back to block ${number(completeFrom)}`;
  });
  return `The gateway is still indexing older blocks, so a look-up may have to wait: ${each.join("; ")}.`;
}

function showUpstream({ ok, fault, follower, catchUp, now }: Status): void {
  const { lag, upstreamBlockNum } = follower ?? {};
  const claim = upstreamBlockNum === undefined ? "no tip heard yet" : `upstream at ${number(upstreamBlockNum)}`;
  figure("lag", lag === undefined ? undefined : counted(lag, "block"), claim + paceOf(catchUp?.blocks));
  if (!follower) {
    figure("upstream", undefined, "not asked yet");
    return;
  }
  const isBlamed = fault !== undefined && !OWN_FAULTS.includes(fault.kind);
  const blame = fault?.kind === "upstream" ? "Failing" : "Refused";
  const which = follower.upstreams > 1 ? `${follower.upstream} of ${follower.upstreams}, ` : "";
  const note = `${which}as of ${age(now - follower.reportedAt)} ago`;
  figure("upstream", isBlamed ? blame : ok ? "Healthy" : "No fault", note, isBlamed);
}

/** The end of a note on something that is catching up. */
function paceOf({ perSecond, secondsLeft }: Partial<CatchUp> = {}): string {
  return perSecond && secondsLeft ? `; ${number(Math.ceil(perSecond))} a second, ${age(1000 * secondsLeft)} left` : "";
}

function showDatabases({ pool, follower, warning }: Status): void {
  const meter = find("database-meter", HTMLMeterElement);
  meter.hidden = pool?.freeBytes === undefined;
  if (!pool) {
    // The follower of an earlier release reported only its one database.
    const bytes = follower?.databaseBytes;
    figure("database", bytes === undefined ? undefined : size(bytes), bytes === undefined ? "size not known" : "");
    return;
  }
  const { usedBytes, freeBytes, databases, spares, daysLeft } = pool;
  const notes = [`in ${counted(databases.length, "database")}`];
  if (freeBytes !== undefined) {
    meter.value = usedBytes / (usedBytes + freeBytes);
    meter.style.setProperty("--used", `${100 * meter.value}%`);
    notes.push(`${number(spares)} spare`);
  }
  if (daysLeft !== undefined) notes.push(daysLeft > 3650 ? "over 10 years left" : `${age(86_400_000 * daysLeft)} left`);
  figure("database", size(usedBytes), notes.join(", "), warning !== undefined);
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

// Asks the daemon for updates, and says so when none come.

import { span } from "./draw.js";
import { openUnit } from "./units.js";
import { show, showSummary } from "./view.js";

const POLL_MS = 250;
const POLL_MS_PER_UNIT = 2.5; // so that a large plant is asked less often
const RETRY_MS = 1000;
const LOST_AFTER_MS = 1500;
const GIVE_UP_MS = 6000; // on one request

let last = null; // the newest update
let updatedAt = Date.now(); // unlike performance.now(), this runs on while a phone sleeps
let history = [];
let failure = "";

async function get(route) {
  const response = await fetch(route, { signal: AbortSignal.timeout(GIVE_UP_MS) });
  if (response.ok) return response.json();
  const cause = await response.json().then((body) => body.error, () => null);
  throw new RangeError(cause ?? `HTTP ${response.status}`);
}

async function poll() {
  let update = null;
  try {
    update = await get("page/update");
    await extendHistory(update);
    if (update.units[openUnit()]) update.unit = await get(`page/unit/${openUnit()}`);
    [last, updatedAt, failure] = [update, Date.now(), ""];
  } catch (error) {
    failure = error instanceof RangeError ? `It answers: ${error.message}.` : "It does not answer.";
  }
  setTimeout(poll, failure ? RETRY_MS : Math.max(POLL_MS, POLL_MS_PER_UNIT * last.units.length));
  if (failure) showLost();
  else show(last, history);
}

// Each update brings the last few rows. After a break, or a restart, the whole is fetched again.
async function extendHistory({ recent, now_s, history_s }) {
  const newest_s = history.at(-1)?.[0];
  const joint = recent.findIndex(([time_s]) => time_s === newest_s);
  if (joint >= 0) history.push(...recent.slice(joint + 1));
  else if (recent.length) history = await get("page/history");
  while (history.length > 1 && history[0][0] < now_s - history_s) history.shift();
}

function showLost() {
  const silent_s = (Date.now() - updatedAt) / 1000;
  const verdict = {
    level: "stopped",
    headline: "No connection to bessd: the plant's state is not known",
    detail: `${failure || "It does not answer."} No update for ${span(silent_s)}.`,
    remedy: "Check the network, and that bessd is running. This page reconnects by itself.",
  };
  if (!last) return showSummary({ site: "bessd", verdict, faults: [] });
  const { site, dry_run, events } = last.status;
  const status = { site, dry_run, events, verdict, faults: [], links: [], services: [], units: [], operations: [], orders: [], stages: [], parties: [], awards: [], awarded_services: [] };
  for (const key of ["request", "set_point", "converter", "grid", "battery", "endurance", "dispatch", "dispatchable"]) {
    status[key] = {};
  }
  show({ ...last, status, now_s: last.now_s + silent_s, curve: [], feasible: [], bounds: [] }, history);
}

// A hung process or a cut cable raises no error: the reply just never comes.
function checkTimeout() {
  // A hidden tab's timers are slowed, so there silence means nothing.
  if (!document.hidden && Date.now() - updatedAt > LOST_AFTER_MS) showLost();
}

setInterval(checkTimeout, POLL_MS);
document.addEventListener("visibilitychange", checkTimeout);
poll();

// The dashboard draws each part, with all its ids escaped. This asks for them, and puts them in place.
"use strict";

const PAUSE_MS = 500;
const byId = (id) => document.getElementById(id);
const place = () => new URLSearchParams(location.hash.slice(1));
// The markup that each section was last given, and the version of the schedule that it shows.
const shown = new Map();
let version = "";
let turn = 0;
let pressed = false;
// The revision that the dry run on show started from.
let plannedAt;

async function ask(path, query) {
  const reply = await fetch(`${path}?${query}`, { headers: { "X-Trimtab": "1" } });
  if (!reply.ok) throw new Error(reply.statusText);
  return reply.json();
}

// A table that the reader has closed or scrolled stays so.
function fill(section, html) {
  if (shown.get(section) === html) return;
  const tables = () => [...section.querySelectorAll("details")];
  const kept = tables().map((each) => [each.open, each.querySelector(".scroll").scrollTop]);
  shown.set(section, html);
  section.innerHTML = html;
  tables().slice(0, kept.length).forEach((each, k) => {
    [each.open, each.querySelector(".scroll").scrollTop] = kept[k];
  });
}

function say(trouble) {
  byId("trouble").textContent = trouble;
  byId("trouble").hidden = !trouble;
  document.body.classList.toggle("stale", Boolean(trouble));
}

// Only the latest turn goes on, so a late answer about another place is dropped.
async function follow(own) {
  const query = place();
  query.set("version", version);
  try {
    const view = await ask("view", query);
    if (own !== turn) return;
    say(view.trouble);
    byId("drain").classList.toggle("old", view.revision > plannedAt);
    // A link that is replaced between the press and the release of a click is not followed.
    if (view.parts && !pressed) {
      version = view.version;
      document.querySelectorAll("section").forEach((each) => fill(each, view.parts[each.id] ?? ""));
    }
  } catch {
    say("The dashboard has stopped, so this is out of date.");
  }
  setTimeout(() => own === turn && follow(own), PAUSE_MS);
}

async function whatIf() {
  const [box, asked] = [byId("drain"), location.hash];
  box.hidden = !place().has("drain");
  if (box.hidden) return;
  box.textContent = "Planning…";
  plannedAt = undefined;
  box.scrollIntoView({ block: "nearest" });
  const plan = await ask("drain", place()).catch(() => ({ html: "The dashboard has stopped." }));
  if (asked === location.hash) [box.innerHTML, plannedAt] = [plan.html, plan.revision];
}

function arrive() {
  const find = byId("find");
  find.hidden = !place().get("schedule");
  find.value = place().get("find") ?? "";
  if (find.value) find.scrollIntoView({ block: "nearest" });
  version = "";
  follow(++turn);
  whatIf();
}

byId("find").addEventListener("input", (event) => {
  const query = new URLSearchParams({ schedule: place().get("schedule"), find: event.target.value });
  history.replaceState(null, "", `#${query}`);
  arrive();
});
addEventListener("pointerdown", () => (pressed = true));
["pointerup", "pointercancel", "blur", "contextmenu"].forEach((name) => {
  addEventListener(name, () => (pressed = false));
});
addEventListener("hashchange", arrive);
arrive();

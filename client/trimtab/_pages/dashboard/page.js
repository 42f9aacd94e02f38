// The dashboard draws each part, with all its ids escaped. This asks for them, and patches them in.
"use strict";

// The page rests for longer after an answer that was dear to draw.
const PAUSE_MS = 500;
const PAUSE_PER_MS_SPENT = 2;
const LONGEST_PAUSE_MS = 2000;
// With no answer for this long the banner comes; and after this long, the page asks anew.
const SILENT_MS = 3000;
const GIVE_UP_MS = 20000;
const PLANNING = "planning";

const byId = (id) => document.getElementById(id);
const place = () => new URLSearchParams(location.hash.slice(1));
// The markup that each section was last given, and the place that it was for.
const shown = new Map();
let shownPlace = null;
let lastPlace = new URLSearchParams();
let turn = 0;
let pressed = false;
// The dashboard keeps a dry run's plan under a ticket.
let ticket = "";
let dryRuns = 0;
// The section to go to, once it is drawn.
let goal = "";

async function ask(path, query, signal) {
  const reply = await fetch(`${path}?${query}`, { headers: { "X-Trimtab": "1" }, signal });
  if (!reply.ok) throw new Error(reply.statusText);
  return reply.json();
}

// A row that has left its list stays, dimmed, for as long as it has the focus.
function patch(section, html, isSamePlace) {
  if (shown.get(section) === html && !section.querySelector("tr.gone")) return;
  shown.set(section, html);
  const focused = document.activeElement;
  Idiomorph.morph(section, html, {
    morphStyle: "innerHTML",
    callbacks: {
      beforeAttributeUpdated: (name) => name !== "open",
      beforeNodeRemoved(node) {
        if (!(isSamePlace && node.tagName === "TR" && node.contains(focused))) return true;
        node.className = "gone";
        return false;
      },
    },
  });
  if (focused.isConnected && focused !== document.activeElement) focused.focus({ preventScroll: true });
}

// Where the keyboard's focus is in the window, if it can be seen there.
function heightOfFocus() {
  const top = document.querySelector("a:focus-visible")?.getBoundingClientRect().top;
  return top >= 0 && top < innerHeight ? top : undefined;
}

function draw(view) {
  const [isSamePlace, focused, height] = [shownPlace === location.hash, document.activeElement, heightOfFocus()];
  shownPlace = location.hash;
  document.title = view.title;
  for (const section of document.querySelectorAll("section")) {
    patch(section, view.parts[section.id] ?? "", isSamePlace);
  }
  if (height !== undefined && focused.isConnected) scrollBy(0, focused.getBoundingClientRect().top - height);
  if (goal && view.parts[goal]) {
    byId(goal).focus({ preventScroll: true });
    byId(goal).scrollIntoView({ block: "start" });
    goal = "";
  }
}

function say(trouble) {
  if (byId("trouble").textContent !== trouble) byId("trouble").textContent = trouble;
  byId("trouble").hidden = !trouble;
  document.body.classList.toggle("stale", Boolean(trouble));
}

// Only the latest turn goes on, so a late answer about another place is dropped.
async function follow(own) {
  const [query, started] = [place(), performance.now()];
  query.set("ticket", ticket);
  const silence = setTimeout(() => say("The dashboard does not answer, so this is out of date."), SILENT_MS);
  try {
    const view = await ask("view", query, AbortSignal.timeout(GIVE_UP_MS));
    if (own !== turn) return;
    say(view.trouble);
    // A link that moves between the press and the release of a click is not followed.
    if (!pressed) draw(view);
  } catch (error) {
    if (error.name !== "TimeoutError") say("The dashboard has stopped, so this is out of date.");
  } finally {
    clearTimeout(silence);
  }
  const earned = Math.min(PAUSE_PER_MS_SPENT * (performance.now() - started), LONGEST_PAUSE_MS);
  setTimeout(() => own === turn && follow(own), Math.max(PAUSE_MS, earned));
}

async function plan() {
  const own = ++dryRuns;
  [ticket, goal] = [PLANNING, "drain"];
  const answer = await ask("drain", place()).catch(() => ({ ticket: "" }));
  if (own !== dryRuns) return;
  ticket = answer.ticket;
  follow(++turn);
}

function arrive() {
  const [now, before, find] = [place(), lastPlace, byId("find")];
  const isNew = (name) => now.has(name) && ["schedule", name].some((key) => now.get(key) !== before.get(key));
  lastPlace = now;
  find.hidden = !now.get("schedule");
  if (find.value !== (now.get("find") ?? "")) find.value = now.get("find") ?? "";
  if (isNew("job") || isNew("machine")) goal = "found";
  if (isNew("drain")) plan();
  follow(++turn);
}

// A link to where the page is already must do its work again, and that fires no `hashchange`.
function followLink(event) {
  const link = event.target.closest("a");
  if (!link || event.ctrlKey || event.metaKey || event.shiftKey) return;
  if (link.hasAttribute("aria-disabled")) return event.preventDefault();
  const isHere = link.hash === location.hash;
  if (link.classList.contains("plans")) lastPlace.delete("drain");
  else if (isHere) ["job", "machine"].forEach((name) => lastPlace.delete(name));
  if (isHere) {
    event.preventDefault();
    arrive();
  }
}

byId("find").addEventListener("input", (event) => {
  const query = new URLSearchParams({ schedule: place().get("schedule"), find: event.target.value });
  history.replaceState(null, "", `#${query}`);
  goal = "";
  arrive();
});
addEventListener("click", followLink);
addEventListener("pointerdown", () => (pressed = true));
["pointerup", "pointercancel", "blur", "contextmenu"].forEach((name) => {
  addEventListener(name, () => (pressed = false));
});
addEventListener("hashchange", arrive);
arrive();

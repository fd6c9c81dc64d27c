// Polls the API, says plainly when what is shown is not live, and carries out confirmed orders.

import { show } from "./dom.js";
import { callTitle, callsView, clock, count, groupTitle, isRaised, ladderView, raisedView } from "./views.js";

const interval = 500; // ms between polls
const patience = 4000; // ms after which data is no longer live
const $ = (selector) => document.querySelector(selector);

let token = sessionStorage.getItem("token") ?? "";
let data = null; // the last answers, and when they came
let fault = null; // why the last poll failed
let selected = null; // the call whose ladder is shown: its id, the last that was seen of it, and whether it ended
let order = null; // what the open dialog would do
let began = Date.now(); // when we started to wait for the first data

async function api(method, path) {
  const response = await fetch(`v1/${path}`, {
    method,
    headers: token ? { Authorization: `Bearer ${token}` } : {},
    signal: AbortSignal.timeout(15000),
  }).catch(() => {
    throw new Error("the server cannot be reached");
  });
  if (response.ok) return response.status === 204 ? null : response.json();
  const { error } = await response.json().catch(() => ({}));
  throw Object.assign(new Error(error ?? `the answer was ${response.status}`), { status: response.status });
}

async function list(name, filter) {
  const items = [];
  for (let after = ""; after !== undefined;) {
    const answer = await api("GET", `${name}?${new URLSearchParams({ ...filter, after })}`);
    items.push(...answer[name]);
    after = answer.next;
  }
  return items;
}

async function follow(choice) {
  if (!choice || choice.ended) return;
  try {
    choice.call = await api("GET", `calls/${encodeURIComponent(choice.id)}`);
  } catch (error) {
    if (error.status !== 404) throw error;
    choice.ended = true;
  }
}

// poll is the only reader, so answers cannot overtake each other.
async function poll() {
  const [time, offered] = [Date.now(), token];
  if (fault?.status !== 401) {
    try {
      const [calls, groups] = await Promise.all([list("calls"), list("groups", { active: true }), follow(selected)]);
      [data, fault] = [{ calls, groups, time }, null];
    } catch (error) {
      if (offered === token) fault = error;
    }
  }
  setTimeout(poll, Math.max(interval, Math.min(Date.now() - time, patience))); // a slow server is asked less often
  render();
}

function state() {
  if (fault?.status === 401) return "locked";
  if (fault || Date.now() - (data?.time ?? began) > patience) return "stale";
  return data ? "live" : "connecting";
}

// say leaves the same text alone, or a screen reader would repeat it.
function say(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

function summary({ calls, groups }) {
  const raised = [...groups, ...calls.filter((call) => !call.group)];
  const tally = (n, ...words) => n > 0 && count(n, ...words);
  return [
    tally(raised.filter((item) => item.priority === "emergency").length, "emergency", "emergencies"),
    tally(raised.filter((item) => item.priority === "imminent-peril").length, "imminent peril"),
    tally(groups.flatMap((group) => group.alerts).length, "alert"),
    count(calls.length, "call"),
  ].filter(Boolean).join(" · ");
}

function renderState() {
  const now = state();
  const label = { connecting: "Connecting", live: "Live", stale: "Not live", locked: "Signed out" }[now];
  const figures = now === "live" ? summary(data) : "";
  document.body.dataset.state = now;
  document.title = `${figures || label} – mcptt`;
  say($("#state"), label);
  say($("#summary"), figures);
  say($("#outage"), now !== "stale" ? "" : `Not live: ${fault?.message ?? "the server does not answer"}. ` +
    (data ? `What you see is from ${clock(data.time)}. ` : "") + "Trying again.");
  $("#outage").hidden = now !== "stale";
  $("main").hidden = !data || now === "locked";
  $("main").inert = now !== "live";
  if (now !== "live") $("#confirm").close();
  const asking = now === "locked" && $("#login").hidden;
  $("#login").hidden = now !== "locked";
  $("#wrong").hidden = !token;
  if (asking) $("#token").focus();
}

function render() {
  if (data) {
    show($("#raised"), raisedView(data.groups));
    show($("#calls"), callsView(data.calls, data.groups, $("#filter").value.trim().toLowerCase(), selected?.id));
    show($("#ladder"), ladderView(selected?.call, selected?.ended));
    if (order && !order.holds()) $("#confirm").close();
  }
  renderState();
}

function ask(verb, question, consequence, path, holds) {
  order = { verb, path, holds };
  say($("#question"), question);
  say($("#consequence"), consequence);
  say($("#yes"), verb);
  $("#confirm").showModal();
}

const actions = {
  ladder(id) {
    selected = selected?.id === id ? null : { id };
    render();
    if (selected) $("#ladder").scrollIntoView({ block: "nearest" });
  },
  release(id) {
    const find = () => data.calls.find((call) => call.id === id);
    const call = find();
    const { priority } = call;
    const urgent = priority === "normal" ? "" : ` This is an ${priority.replace("-", " ")} call${call.group ? ", and the group keeps that state" : ""}.`;
    ask("Release call", `Release the call of ${callTitle(call)}?`, `Everyone in it is disconnected.${urgent}`,
      `calls/${encodeURIComponent(id)}`, () => find()?.priority === priority);
  },
  end(id, verb) {
    // If someone else raises it while the dialog is open, the question no longer says what would be ended.
    const find = () => data.groups.find((group) => group.id === id && isRaised(group));
    const raising = (group) => JSON.stringify([group?.priority, group?.raised_by, group?.alerts]);
    const group = find();
    ask(verb, `${verb} in ${groupTitle(group)}?`, "The group returns to normal, and all its alerts are cancelled. Its call, if any, goes on.",
      `groups/${encodeURIComponent(id)}/emergency`, () => raising(find()) === raising(group));
  },
};

$("main").addEventListener("click", ({ target }) => actions[target.dataset.action]?.(target.dataset.id, target.textContent));
$("#filter").addEventListener("input", render);
$("#no").addEventListener("click", () => $("#confirm").close());
$("#failure button").addEventListener("click", () => ($("#failure").hidden = true));

$("#yes").addEventListener("click", async () => {
  const { verb, path } = order;
  $("#confirm").close();
  $("#failure").hidden = true;
  try {
    await api("DELETE", path);
  } catch (error) {
    say($("#failure span"), `${verb} was not confirmed: ${error.message}.`);
    $("#failure").hidden = false;
  }
});

$("#login").addEventListener("submit", (event) => {
  event.preventDefault();
  token = $("#token").value.trim();
  sessionStorage.setItem("token", token);
  $("#login").reset();
  [data, fault, began] = [null, null, Date.now()];
});

// A poll that hangs, a tab that was hidden and a machine that slept all leave old data behind.
setInterval(renderState, interval);
document.addEventListener("visibilitychange", renderState);
poll();

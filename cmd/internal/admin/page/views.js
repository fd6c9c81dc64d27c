// What the page shows, as functions from the API's JSON to elements.

import { html, svg } from "./dom.js";

const maxCalls = 200; // on the page at once, the most urgent first
const maxNames = 8; // in one line
const maxLanes = 5; // for users in a ladder; any more share the last

const priorities = { "emergency": "▲ Emergency", "imminent-peril": "◆ Imminent peril" };
const noTalker = { duplex: "Full duplex: both microphones are open", forwarded: "Another server has the floor" };
const rank = (item) => ({ "emergency": 0, "imminent-peril": 1 })[item.priority] ?? 2;

export const clock = (time) => new Date(time).toLocaleTimeString([], { hourCycle: "h23" });
export const count = (n, one, many = one + "s") => `${n} ${n === 1 ? one : many}`;
export const isRaised = (group) => group.priority !== "normal" || group.alerts.length > 0;

const bare = (id) => id.replace(/^sip:/, "");
const badge = (kind, text) => html("span", { class: `badge ${kind}` }, text);
const button = (action, id, text, more) => html("button", { type: "button", "data-action": action, "data-id": id, ...more }, text);
const fact = (name, ...value) => [html("dt", {}, name), html("dd", {}, value)];

// who shows the domain too, if faintly: two users may differ in nothing else.
function who(id) {
  const [, user, domain] = bare(id).match(/^([^@]*)(.*)$/s);
  return html("bdi", { class: "who" }, user, html("span", {}, domain));
}

function names(ids) {
  const rest = ids.length - maxNames;
  return [ids.slice(0, maxNames).map((id, i) => [i > 0 && ", ", who(id)]), rest > 0 && ` and ${rest} more`];
}

export const groupTitle = (group) => (group.name ? `${group.name} (${bare(group.id)})` : bare(group.id));

export function callTitle(call) {
  if (call.group) return bare(call.group);
  if (call.ambient) return `${bare(call.ambient.listener)} listening to ${bare(call.ambient.listened_to)}`;
  const others = new Set(call.legs.map((leg) => leg.user).filter((user) => user !== call.initiator));
  return `${bare(call.initiator)} to ${others.size === 1 ? bare([...others][0]) : count(others.size, "user")}`;
}

const groupHeading = (id, name) => html("h3", {}, name ? [html("bdi", {}, name), " ", html("small", {}, who(id))] : who(id));

export function raisedView(groups) {
  return groups.filter(isRaised).sort((a, b) => rank(a) - rank(b)).map((group) => {
    const kind = group.priority === "normal" ? "alert" : group.priority;
    return html("article", { class: `raised ${kind}`, "data-key": group.id },
      html("div", { class: "top" },
        badge(kind, priorities[kind] ?? "! Alert"),
        groupHeading(group.id, group.name),
        button("end", group.id, { "emergency": "End emergency", "imminent-peril": "End imminent peril", "alert": "Cancel alerts" }[kind])),
      html("dl", {},
        group.raised_by.length > 0 && fact("Raised by", names(group.raised_by)),
        group.alerts.length > 0 && fact("Alert from", names(group.alerts)),
        !group.call && fact("Call", html("strong", {}, "No call in progress"))));
  });
}

export function callsView(calls, groups, filter, selected) {
  const groupNames = new Map(groups.map((group) => [group.id, group.name]));
  const matches = (call) => [call.id, call.group, groupNames.get(call.group), ...call.legs.map((leg) => leg.user)]
    .some((text) => text?.toLowerCase().includes(filter));
  // No filter hides an emergency.
  const shown = calls.filter((call) => call.priority !== "normal" || matches(call))
    .sort((a, b) => rank(a) - rank(b) || Date.parse(a.since) - Date.parse(b.since));
  const hidden = calls.length - Math.min(shown.length, maxCalls);
  return [
    shown.slice(0, maxCalls).map((call) => callView(call, groupNames.get(call.group), call.id === selected)),
    calls.length === 0 && html("p", { class: "empty" }, "No call is in progress."),
    hidden > 0 && html("p", { class: "empty" }, `${count(hidden, "call is", "calls are")} not shown.`),
  ];
}

function callView(call, groupName, selected) {
  const users = (connected) => call.legs.filter((leg) => leg.connected === connected).map((leg) => leg.user);
  const [present, awaited] = [users(true), users(false)];
  const { ambient } = call;
  return html("article", { class: `call ${call.priority}${ambient ? " ambient" : ""}`, "data-key": call.id },
    html("div", { class: "top" },
      call.priority !== "normal" && badge(call.priority, priorities[call.priority]),
      ambient && badge("ambient", "◉ Ambient"),
      call.group ? groupHeading(call.group, groupName)
        : html("h3", {}, ambient ? [who(ambient.listener), " hears ", who(ambient.listened_to)] : callTitle(call)),
      html("div", { class: "buttons", "data-key": "buttons" },
        button("ladder", call.id, "Ladder", { "aria-pressed": String(selected) }),
        button("release", call.id, "Release"))),
    html("dl", {},
      call.talking.length > 0 && fact(ambient ? "Open mic" : "Talking", html("span", { class: "talking" }, names(call.talking))),
      call.talking.length === 0 && fact("Talking", html("span", { class: "faint" }, noTalker[call.speech] ?? "Nobody holds the floor")),
      call.queued.length > 0 && fact("Queued", names(call.queued)),
      present.length > 0 && fact("In call", names(present)),
      awaited.length > 0 && fact("Joining", names(awaited))),
    html("p", { class: "faint" }, [ambient?.type ?? call.type, call.codec, `since ${clock(call.since)}`].filter(Boolean).join(" · ")));
}

export function ladderView(call, ended) {
  if (!call) return [html("div", { class: "heading" }, html("h2", {}, "Ladder")), html("p", { class: "empty" }, "Choose Ladder on a call to follow its messages.")];
  return [
    html("div", { class: "heading" }, html("h2", {}, "Ladder"), html("bdi", {}, callTitle(call)), ended && badge("ended", "Call ended")),
    html("div", { class: "sheet", tabindex: 0, "data-key": call.id }, diagram(call)),
    html("p", { class: "faint" }, `Call ${call.id}`, call.trace_id && ` · trace ${call.trace_id}`),
  ];
}

// diagram draws a lifeline for the server and one for each user.
function diagram({ ladder, since }) {
  const users = [...new Set(ladder.map((step) => step.user).filter(Boolean))];
  const lanes = users.length > maxLanes ? [...users.slice(0, maxLanes - 1), "others"] : users;
  const [width, left, top, row] = [560, 84, 12, 23];
  const x = (lane) => left + (lane * (width - left - 44)) / Math.max(lanes.length, 1);
  const height = top + (ladder.length + 0.6) * row;
  const local = (id) => bare(id).replace(/@.*/s, "");
  const short = (id) => local(id).replace(/^(.{3}).{3,}(.{4})$/su, "$1…$2"); // call signs differ at their ends
  const heads = ["server", ...lanes].map((id, lane) => svg("text", { x: x(lane), y: 19 }, svg("title", {}, id), short(id)));
  const arrows = ladder.map((step, i) => {
    const lane = lanes.indexOf(step.user) + 1;
    const far = x(lane || lanes.length);
    const [from, to, back] = step.sent ? [left, far, -7] : [far, left, 7];
    const y = top + (i + 0.7) * row;
    const party = step.user ? local(step.user) : "several";
    const urgent = /(emergency|peril)$/.test(step.message);
    return svg("g", { class: [!step.user && "several", urgent && "urgent"].filter(Boolean).join(" ") },
      svg("title", {}, `${clock(step.time)} ${step.sent ? "to" : "from"} ${step.user ?? party}: ${step.message}`),
      svg("text", { class: "time", x: left - 12, y: y + 3 }, ((Date.parse(step.time) - Date.parse(since)) / 1000).toFixed(3)),
      svg("text", { x: left + 11, y: y - 5 }, step.message, !lane && ` (${party})`),
      svg("line", { x1: from, x2: to, y1: y, y2: y }),
      svg("path", { d: `M${to} ${y}l${back} -3.5v7z` }));
  });
  return html("div", {},
    svg("svg", { class: "heads", viewBox: `0 0 ${width} 28` }, heads),
    svg("svg", { class: "steps", viewBox: `0 0 ${width} ${height}` },
      heads.map((_, lane) => svg("line", { class: "life", x1: x(lane), x2: x(lane), y1: 0, y2: height })), arrows));
}

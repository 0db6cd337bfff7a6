// Local time, parts of the page that follow the server, and the dialogs.
"use strict";

const DAY = { day: "numeric", month: "short", year: "numeric" };
const FORMATS = {
  day: new Intl.DateTimeFormat("en-GB", DAY),
  full: new Intl.DateTimeFormat("en-GB", { ...DAY, hour: "2-digit", minute: "2-digit" }),
  exact: new Intl.DateTimeFormat("en-GB", { dateStyle: "full", timeStyle: "long" }),
};
const RELATIVE = new Intl.RelativeTimeFormat("en");
const UNITS = [["day", 86400], ["hour", 3600], ["minute", 60]];
const PATIENCE_MS = 20000;

const all = (selector, root = document) => [...root.querySelectorAll(selector)];

function ago(date) {
  const seconds = (date - Date.now()) / 1000;
  const unit = UNITS.find(([name, size]) => Math.abs(seconds) >= (name === "minute" ? 1 : 2) * size);
  return unit ? RELATIVE.format(Math.trunc(seconds / unit[1]), unit[0]) : "just now";
}

function localiseTimes() {
  for (const element of all("time[datetime]")) {
    const date = new Date(element.dateTime), style = element.dataset.style;
    const text = style === "ago" ? ago(date) : FORMATS[style].format(date);
    if (element.textContent !== text) Object.assign(element, { textContent: text, title: FORMATS.exact.format(date) });
  }
}

// Each live part as the server last sent it: only one that has changed is replaced, so charts and selections stay.
const sent = new Map(all("[data-live]").map(part => [part.id, part.outerHTML]));
let pageTag = "", contact = new Date();

const parsed = async response => new DOMParser().parseFromString(await response.text(), "text/html");

async function refresh() {
  let reached = false;
  try {
    const options = { headers: { "If-None-Match": pageTag }, signal: AbortSignal.timeout(PATIENCE_MS) };
    // Not `location.href`, which may hold a login that fetch refuses.
    const response = await fetch(location.origin + location.pathname + location.search, options);
    if (response.ok) show(await parsed(response));
    pageTag = response.headers.get("ETag") ?? "";
    reached = response.ok || response.status === 304;
  } catch {
    pageTag = "";
  }
  if (reached) contact = new Date();
  const banner = document.getElementById("lost");
  banner.querySelector("time").dateTime = contact.toISOString();
  banner.hidden = reached;
  document.body.classList.toggle("lost", !reached);
  localiseTimes();
}

function show(page) {
  document.title = page.title;
  document.body.dataset.follow = page.body.dataset.follow;
  for (const part of all("[data-live]", page).filter(part => sent.get(part.id) !== part.outerHTML)) {
    const old = document.getElementById(part.id);
    const focused = all("a, button", old).indexOf(document.activeElement), label = document.activeElement.textContent;
    sent.set(part.id, part.outerHTML);
    old.replaceWith(part);
    const successor = all("a, button", part)[focused];
    if (successor?.textContent === label) successor.focus({ preventScroll: true });
  }
  document.dispatchEvent(new Event("refreshed"));
}

async function follow() {
  for (;;) {
    await new Promise(resolve => setTimeout(resolve, 1000 * document.body.dataset.follow * (document.hidden ? 10 : 1)));
    await refresh();
  }
}

function remembered(name) {
  try {
    if (name !== undefined) localStorage.setItem("name", name);
    return localStorage.getItem("name") ?? "";
  } catch {
    return name ?? ""; // The browser allows no storage.
  }
}

function openDialog({ opens, about, ...values }) {
  const dialog = document.getElementById(opens), fields = dialog.querySelector("form").elements;
  const subject = JSON.stringify(values);
  if (dialog.dataset.subject !== subject) fields.note.form.reset(); // A slip of Escape must not cost the note.
  dialog.dataset.subject = subject;
  for (const [name, value] of Object.entries(values)) fields[name].value = value;
  if (fields.user) fields.user.value = remembered();
  if (fields.until) {
    const inDays = days => new Date(Date.now() + days * 864e5).toLocaleDateString("sv");
    Object.assign(fields.until, { min: inDays(1), max: inDays(365), value: fields.until.value || inDays(14) });
    fields.zone.value = Intl.DateTimeFormat().resolvedOptions().timeZone;
  }
  dialog.querySelector(".about").textContent = about;
  dialog.querySelector("[role=alert]").hidden = true;
  dialog.showModal();
}

async function submitDialog(dialog, form, button) {
  if (form.elements.user) remembered(form.elements.user.value);
  let failure = null;
  button.disabled = true;
  try {
    const request = { method: "POST", body: new URLSearchParams(new FormData(form)) };
    const response = await fetch(location.origin + form.getAttribute("action"), request);
    if (!response.ok) {
      const page = await parsed(response);
      failure = (page.getElementById("cause") ?? page.body).textContent;
    }
  } catch {
    failure = "No contact with the console. Try again.";
  }
  button.disabled = false;
  Object.assign(dialog.querySelector("[role=alert]"), { textContent: failure, hidden: !failure });
  if (!failure) {
    form.reset();
    dialog.close();
  }
  await refresh();
}

document.addEventListener("click", ({ target }) => {
  const opener = target.closest("[data-opens]");
  if (opener) openDialog(opener.dataset);
  target.closest("[data-closes]")?.closest("dialog").close();
});

document.addEventListener("submit", event => {
  const dialog = event.target.closest("dialog");
  if (!dialog) return;
  event.preventDefault();
  submitDialog(dialog, event.target, dialog.querySelector(".primary"));
});

document.addEventListener("formdata", ({ target, formData }) => {
  if (target.method === "post" && !formData.has("user")) formData.set("user", remembered());
});

document.querySelector("[role=search]")?.addEventListener("input", ({ target }) => {
  history.replaceState(null, "", `?${new URLSearchParams(new FormData(target.form))}`);
  clearTimeout(target.timer);
  target.timer = setTimeout(refresh, 200);
});

localiseTimes();
if (document.body.dataset.follow) {
  follow();
  document.addEventListener("visibilitychange", () => document.hidden || refresh());
}

// The page works without this file. It adds sliders, drafts, highlights and the wait for a solve.
"use strict";

const root = document.body.dataset.root;
const form = document.querySelector("#answer");

const unsaved = document.querySelector("#unsaved");
const stale = document.querySelector("#stale");
const turn = document.body.dataset.turn;
let retry = null;

stale?.querySelector("button").addEventListener("click", () => location.assign(`${root}/`));

function sayStale() {
  if (!document.body.classList.contains("sending")) stale.hidden = false;
}

async function saveDraft() {
  const body = new URLSearchParams(new FormData(form));
  const request = fetch(`${root}/draft`, { method: "POST", body, keepalive: true });
  const status = await request.then((response) => response.status, () => 500);
  unsaved.hidden = status < 500;
  if (status >= 400 && status < 500) sayStale();
  clearTimeout(retry);
  if (!unsaved.hidden) retry = setTimeout(saveDraft, 1000);
}

// The study may have moved on in another tab, or at the terminal.
async function checkTurn() {
  const response = await fetch(`${root}/status`).catch(() => null);
  if (response && (!response.ok || (await response.json()).turn !== turn)) sayStale();
}

if (turn) {
  window.addEventListener("focus", checkTurn);
  document.addEventListener("visibilitychange", () => document.hidden || checkTurn());
}

// A steer that is typed and not yet sent outlasts a reload.
for (const input of document.querySelectorAll("input[form]")) {
  const isText = input.type === "text";
  const key = [turn, input.form.id, input.name, isText ? "" : input.value].join();
  const kept = sessionStorage.getItem(key);
  if (kept !== null) {
    if (isText) input.value = kept;
    else input.checked = kept === "true";
    if (isText ? kept : input.checked) input.closest("details").open = true;
  }
  const keep = () => sessionStorage.setItem(key, isText ? input.value : input.checked);
  input.closest("details").addEventListener("input", keep);
  input.form.addEventListener("submit", () => sessionStorage.removeItem(key));
}

// Another button would drop it, so the person sends it or closes it first.
function holdUpForSteer(event) {
  const isChanged = (input) =>
    input.type === "text" ? input.value !== input.defaultValue : input.checked !== input.defaultChecked;
  const unsent = [...document.querySelectorAll("details[open] input[form]")].find(
    (input) => !event.target.matches(".steer") && input.checkVisibility() && isChanged(input),
  );
  if (!unsent) return;
  event.preventDefault();
  event.stopPropagation();
  const button = document.querySelector(`button[form=${unsent.form.id}]`);
  const alert = document.querySelector("#unsent") ?? document.createElement("p");
  const textContent = `This is not sent yet. Press “${button.textContent}”, or close it.`;
  button.before(Object.assign(alert, { id: "unsent", className: "alert", role: "alert", textContent }));
  button.focus();
}

document.addEventListener("submit", holdUpForSteer, { capture: true });

if (form) {
  let timer = null;
  const flush = () => {
    if (timer === null) return;
    clearTimeout(timer);
    timer = null;
    saveDraft();
  };
  form.addEventListener("input", (event) => {
    if (event.target.form !== form) return;
    form.dataset.edited = "yes";
    clearTimeout(timer);
    timer = setTimeout(flush, 200);
  });
  form.addEventListener("change", flush);
  window.addEventListener("beforeunload", flush);
  // Enter in a field would otherwise leave a late draft behind, even after Cancel.
  form.addEventListener("submit", () => {
    clearTimeout(timer);
    timer = null;
  });
}

for (const slider of document.querySelectorAll("input[type=range]")) {
  const box = slider.nextElementSibling;
  const fromSlider = () => {
    box.value = slider.value;
    slider.classList.remove("unset");
  };
  const fromBox = () => {
    const value = parseFloat(box.value.replace(",", "."));
    if (!Number.isNaN(value)) slider.value = value;
    slider.classList.toggle("unset", Number.isNaN(value));
  };
  slider.addEventListener("input", fromSlider);
  // A click on the untouched handle moves nothing, yet means "this value".
  slider.addEventListener("click", () => slider.dispatchEvent(new Event("input", { bubbles: true })));
  box.addEventListener("input", fromBox);
  box.addEventListener("keydown", (event) => {
    // Ratings may be left blank, so Enter would otherwise send a round that is only begun.
    const following = form.elements.namedItem(String(Number(box.name) + 1));
    if (event.key === "Enter" && following) {
      event.preventDefault();
      following.focus();
    }
    const step = { ArrowUp: 1, ArrowDown: -1 }[event.key];
    if (!step) return;
    event.preventDefault();
    slider.value = Number(slider.value) + step;
    slider.dispatchEvent(new Event("input", { bubbles: true }));
  });
  fromBox();
}

// Any other button may replace the question, so what has been entered goes along with it.
const isOpen = form?.getAttribute("action") === `${root}/answer`;
for (const other of isOpen ? document.querySelectorAll("form.steer, form.action") : []) {
  other.addEventListener("formdata", (event) => {
    // An undone answer that is only on show stays taken back.
    if (other.matches("[action$='/undo']") && !form.dataset.edited) return;
    event.formData.append("draft:", "");
    for (const [name, value] of new FormData(form)) {
      if (name !== "turn") event.formData.append(`draft:${name}`, value);
    }
  });
}

// Among ratings, "unacceptable" is one more entry, and the round goes on.
for (const button of document.querySelectorAll("[data-screen=ratings] [data-rejects]")) {
  button.addEventListener("click", (event) => {
    event.preventDefault();
    const box = form.elements.namedItem(button.dataset.rejects);
    box.value = "x";
    box.dispatchEvent(new Event("input", { bubbles: true }));
    button.closest("details").open = false;
    box.focus();
  });
}

for (const limit of document.querySelectorAll("details.limit")) {
  limit.addEventListener("toggle", () => {
    // This event can come after later keys, which have then moved on to the button.
    const isEntered = limit.querySelector(".popover").contains(document.activeElement);
    if (limit.open && !isEntered) limit.querySelector("input").focus();
  });
  limit.addEventListener("keydown", (event) => {
    if (event.key !== "Escape") return;
    limit.open = false;
    limit.querySelector("summary").focus();
  });
}

document.querySelector("[data-skips]")?.addEventListener("click", (event) => {
  event.preventDefault();
  event.target.closest("details").open = false;
});

for (const row of document.querySelectorAll(".option[data-option]")) {
  const light = (on) => {
    for (const part of document.querySelectorAll("[data-option]")) {
      part.classList.toggle("lit", on && part.dataset.option === row.dataset.option);
    }
  };
  for (const name of ["mouseenter", "focusin"]) row.addEventListener(name, () => light(true));
  for (const name of ["mouseleave", "focusout"]) row.addEventListener(name, () => light(false));
}

// The second click of a double click can land on the next question's button.
document.addEventListener("click", (event) => {
  if (event.detail > 1 && event.target.closest("button")) event.preventDefault();
});
document.addEventListener("submit", (event) => {
  // With the server gone, the browser's error page would take the entries with it.
  if (unsaved && !unsaved.hidden) return event.preventDefault();
  document.body.classList.add("sending");
});

async function awaitSolve() {
  try {
    const status = await (await fetch(`${root}/status`)).json();
    if (!status.busy) return location.reload();
    document.querySelector("#doing").textContent = status.doing;
    document.querySelector("#hurry")?.toggleAttribute("hidden", !status.can_hurry);
  } catch {
    document.querySelector("#patience").textContent =
      "The server is not answering. Once it is started again, this page goes on.";
  }
  setTimeout(awaitSolve, 300);
}

if (document.querySelector("[data-screen=busy]")) awaitSolve();

// A group's pages follow what the others do.
async function awaitNews(known) {
  try {
    const status = await (await fetch(`${root}/status`)).json();
    const isTyping = document.activeElement?.matches("input, select");
    if (status.news !== known && !isTyping) return location.reload();
  } catch {
    // The server may be started again.
  }
  setTimeout(awaitNews, 1500, known);
}

const news = document.querySelector("[data-news]")?.dataset.news;
if (news) setTimeout(awaitNews, 500, news);

// Somebody who is still answering keeps their page, and only gets word.
async function awaitNotice(notice) {
  const status = await fetch(`${root}/status`).then((response) => response.json()).catch(() => null);
  if (status) Object.assign(notice, { textContent: status.notice, hidden: !status.notice });
  setTimeout(awaitNotice, 1500, notice);
}

const notice = document.querySelector("#notice");
if (notice) setTimeout(awaitNotice, 500, notice);

for (const link of document.querySelectorAll("a.own")) link.textContent = link.href;

const upload = document.querySelector("input[type=file]");
upload?.addEventListener("change", () => {
  const largest = Number(upload.dataset.largest);
  const isTooLarge = upload.files[0]?.size > largest;
  upload.setCustomValidity(isTooLarge ? `This file is larger than ${largest / 2 ** 20} MiB.` : "");
  upload.reportValidity();
});

// The table is shown anew after each choice. Only a new layout needs a new page.
const picker = document.querySelector("#picker");
const choices = () => new URLSearchParams(new FormData(picker)).toString();
let previews = Promise.resolve();
let awaited = 0;

async function showPreview() {
  if (document.body.classList.contains("sending")) return;
  const body = choices();
  const request = { method: "POST", body: new URLSearchParams(body) };
  const response = await fetch("/preview", request).catch(() => null);
  if (!response || document.body.classList.contains("sending")) return;
  const fresh = new DOMParser().parseFromString(await response.text(), "text/html");
  if (fresh.querySelector("[name=table]")?.value !== picker.elements.table.value) {
    return sayStale();
  }
  if (body !== choices()) return;
  for (const part of picker.querySelectorAll("[data-live]")) {
    const following = fresh.getElementById(part.id);
    const focused = part.contains(document.activeElement) ? document.activeElement : null;
    if (!following || following.isEqualNode(part) || (focused && focused.type !== "checkbox")) continue;
    const { scrollTop, scrollLeft } = part.querySelector(".sheet") ?? {};
    part.replaceWith(following);
    following.querySelector(".sheet")?.scrollTo(scrollLeft, scrollTop);
    if (focused) picker.elements.namedItem(focused.name)?.focus({ preventScroll: true });
  }
  const alert = fresh.querySelector("[role=alert]");
  if (alert) document.querySelector("#preview").prepend(alert);
}

picker?.addEventListener("change", (event) => {
  if (event.target.closest(".layout")) picker.requestSubmit(document.querySelector("#update"));
  else {
    awaited += 1;
    previews = previews.then(showPreview).finally(() => (awaited -= 1));
  }
});
// A preview that came late would bring back earlier choices.
picker?.addEventListener("submit", (event) => {
  if (!awaited) return;
  event.preventDefault();
  previews.then(() => setTimeout(() => picker.requestSubmit(event.submitter)));
});

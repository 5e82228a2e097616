// The page works without this file. It adds sliders, drafts, highlights and the wait for a solve.
"use strict";

const root = document.body.dataset.root;
const form = document.querySelector("#answer");

const unsaved = document.querySelector("#unsaved");
let retry = null;

async function saveDraft() {
  const body = new URLSearchParams(new FormData(form));
  const request = fetch(`${root}/draft`, { method: "POST", body, keepalive: true });
  unsaved.hidden = await request.then((response) => response.ok, () => false);
  clearTimeout(retry);
  if (!unsaved.hidden) retry = setTimeout(saveDraft, 1000);
}

if (form?.getAttribute("action") === `${root}/answer`) {
  let timer = null;
  const flush = () => {
    if (timer === null) return;
    clearTimeout(timer);
    timer = null;
    saveDraft();
  };
  form.addEventListener("input", () => {
    clearTimeout(timer);
    timer = setTimeout(flush, 200);
  });
  form.addEventListener("change", flush);
  window.addEventListener("beforeunload", flush);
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

// A steer, or finishing, replaces the question, so what has been entered goes along with it.
for (const steer of document.querySelectorAll("form.steer, form[action$='/finish']")) {
  steer.addEventListener("formdata", (event) => {
    for (const [name, value] of form ? new FormData(form) : []) {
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

for (const link of document.querySelectorAll("a.own")) link.textContent = link.href;

const upload = document.querySelector("input[type=file]");
upload?.addEventListener("change", () => {
  const largest = Number(upload.dataset.largest);
  const isTooLarge = upload.files[0]?.size > largest;
  upload.setCustomValidity(isTooLarge ? `This file is larger than ${largest / 2 ** 20} MiB.` : "");
  upload.reportValidity();
});

// On every admin page.
"use strict";

// Unfold draws some controls as plain elements, with no name and no way in by keyboard.
function makeReachable() {
  const actions = ["filterOpen = true", "openUserLinks = !", "switchTheme"];
  const selectors = actions.map((action) => `[x-on\\:click^="${action}"]:not(button)`);
  for (const control of document.querySelectorAll(selectors.join())) {
    control.tabIndex = 0;
    control.setAttribute("role", "button");
    control.addEventListener("keydown", (event) => {
      if (event.key !== "Enter" && event.key !== " ") return;
      event.preventDefault();
      control.click();
    });
  }
  for (const icon of document.querySelectorAll("span.material-symbols-outlined")) {
    const control = icon.closest("a, button");
    const standsAlone = control?.textContent.trim() === icon.textContent.trim();
    if (!standsAlone || control.title || control.ariaLabel) icon.ariaHidden = "true";
  }
  for (const box of document.querySelectorAll(".simplebar-content-wrapper")) {
    box.setAttribute("role", "group"); // as regions, they would all be landmarks of one name
  }
  document.querySelector("#nav-sidebar-inner")?.setAttribute("aria-label", "Menu");
  document.querySelector("#searchbar")?.setAttribute("aria-label", "Search");
}

document.addEventListener("DOMContentLoaded", () => setTimeout(makeReachable)); // after SimpleBar

document.addEventListener("click", async (event) => {
  const button = event.target.closest("[data-copy]");
  if (!button) return;
  const source = document.getElementById(button.dataset.copy);
  window.getSelection().selectAllChildren(source);
  try {
    await navigator.clipboard.writeText(source.textContent);
    button.textContent = "Copied";
  } catch {
    button.textContent = "Selected: now press Ctrl+C"; // only HTTPS pages get the clipboard
  }
});

// Refuses files that are too large before they are sent.
document.addEventListener("change", ({ target: input }) => {
  if (!input.dataset?.maxBytes) return;
  const bytes = [...input.files].reduce((sum, file) => sum + file.size, 0);
  if (bytes <= Number(input.dataset.maxBytes)) return input.setCustomValidity("");
  input.value = "";
  input.setCustomValidity(input.dataset.tooLarge);
  input.reportValidity();
});

// A part of the page that refreshes itself may find the session over, or the whole page outdated.
document.addEventListener("htmx:beforeSwap", (event) => {
  if (!new URL(event.detail.xhr.responseURL).pathname.endsWith("/login/")) return;
  event.detail.shouldSwap = false;
  location.reload();
});
document.addEventListener("htmx:afterSettle", () => {
  if (document.querySelector("[data-reload]")) location.replace(location.pathname);
});

// A form that holds a [data-warn-unsaved] asks before its edits are lost. With the value "now", it
// has come back from the server unsaved.
function warnOfUnsavedEdits(marker) {
  const form = marker.closest("form");
  let isUnsaved = marker.dataset.warnUnsaved === "now";
  form.addEventListener("input", () => (isUnsaved = true));
  form.addEventListener("submit", () => (isUnsaved = false));
  form.querySelector("[data-discard]")?.addEventListener("click", () => (isUnsaved = false));
  window.addEventListener("beforeunload", (event) => isUnsaved && event.preventDefault());
}

document.addEventListener("DOMContentLoaded", () => {
  document.querySelectorAll("[data-warn-unsaved]").forEach(warnOfUnsavedEdits);
});

function typeInto(box, text) {
  box.value = text;
  box.dispatchEvent(new Event("input", { bubbles: true }));
}

// An answer to "which do you mean?" holds for every box of the form with the same text.
document.addEventListener("click", ({ target: button }) => {
  if (!button.dataset?.answer) return;
  const asked = button.closest(".hc-field").querySelector("input");
  const alike = [...button.form.elements].filter((box) => box.type === "text" && box.value === asked.value);
  for (const box of alike) typeInto(box, button.dataset.answer);
  asked.focus();
});

// Buttons that fill in several fields of their form.
document.addEventListener("click", ({ target: button }) => {
  const { fill, fillFrom, tickAll } = button.dataset ?? {};
  if (!fill && !tickAll) return;
  const fields = button.form.elements;
  for (const id of fill?.split(" ") ?? []) typeInto(fields[id], fields[fillFrom].value);
  for (const box of button.form.querySelectorAll(`[name="${tickAll}"]`)) box.checked = true;
  button.form.dispatchEvent(new Event("input"));
});

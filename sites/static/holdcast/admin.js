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
  document.querySelector("#searchbar")?.setAttribute("aria-label", "Search");
}

document.addEventListener("DOMContentLoaded", makeReachable);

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

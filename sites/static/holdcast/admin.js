// On every admin page.
"use strict";

// Unfold draws some controls as plain elements, with no name and no way in by keyboard.
function makeReachable() {
  const openers = ['[x-on\\:click="filterOpen = true"]', '[x-on\\:click^="openUserLinks = !"]'];
  for (const control of document.querySelectorAll(openers.join())) {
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

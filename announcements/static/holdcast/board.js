// A board that has stopped refreshing must not pass for a quiet queue.
"use strict";

document.addEventListener("htmx:afterRequest", ({ detail }) => {
  if (detail.requestConfig.elt.id !== "refresh") return;
  document.querySelector("#stale").hidden = Boolean(detail.successful);
});

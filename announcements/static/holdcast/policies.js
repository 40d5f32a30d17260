// The policies page: the slider follows α and β, and α follows the slider.
"use strict";

function shareInWords(gamma) {
  const percent = Number((100 * gamma).toFixed(1));
  if (percent <= 0 || percent >= 100) return percent <= 0 ? "almost no" : "almost all";
  return percent % 10 === 0 ? `${percent / 10} in 10` : `${percent} in 100`;
}

function wirePolicy(card) {
  const field = (name) => card.querySelector(`[name$="-${name}"]`);
  const slider = card.querySelector("[type=range]");
  const penalty = (name) => {
    const value = Number(field(name).value);
    return value > 0 && Number.isFinite(value) ? value : NaN;
  };

  function show() {
    const [alpha, beta] = [penalty("alpha"), penalty("beta")];
    const gamma = alpha / (alpha + beta);
    const typed = [alpha, beta, field("estimator").value, field("enabled").checked];
    const saved = JSON.parse(field("seen").value);
    card.querySelector("[data-unsaved]").hidden = typed.every((value, i) => value === saved[i]);
    card.querySelector("[data-gamma]").textContent = gamma ? Number(gamma.toPrecision(3)) : "?";
    card.querySelector("[data-share]").textContent = gamma ? shareInWords(gamma) : "? in 10";
    if (!gamma) return;
    slider.value = Math.round(100 * gamma);
    slider.setAttribute("aria-valuetext", `${shareInWords(gamma)} callers`);
  }

  slider.addEventListener("input", () => {
    const beta = penalty("beta") || 1;
    field("beta").value = beta;
    field("alpha").value = Number(((beta * slider.value) / (100 - slider.value)).toPrecision(4));
  });
  card.addEventListener("input", show);
  show();
}

function warnOfUnsavedChanges(form) {
  let leaving = !form.querySelector("[data-discard]");
  form.addEventListener("submit", () => (leaving = true));
  form.querySelector("[data-discard]")?.addEventListener("click", () => (leaving = true));
  window.addEventListener("beforeunload", (event) => {
    if (!leaving && form.querySelector("[data-unsaved]:not([hidden])")) event.preventDefault();
  });
}

document.querySelectorAll(".hc-policy").forEach(wirePolicy);
document.querySelectorAll("#policies").forEach(warnOfUnsavedChanges);

// Figures left from earlier values would pass for those of the new ones.
for (const name of ["htmx:sendError", "htmx:responseError"]) {
  document.addEventListener(name, (event) => {
    event.target.textContent = "The preview could not be loaded. Change a value to try again.";
  });
}

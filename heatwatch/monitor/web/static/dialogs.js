// The dialogs of index.html. A button opens one with data-dialog, and its other data say what it is about.
"use strict";

// `fields` gives what the present view knows: its asset, the site's time now, and the period that was zoomed to.
function connectDialogs({ request, fields, onChange }) {
  const outcome = document.querySelector("#outcome");
  const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
  let fading = null;

  function announce(text) {
    outcome.textContent = text;
    clearTimeout(fading);
    fading = setTimeout(() => (outcome.textContent = ""), 6000);
  }

  // Judging stored steps again takes a while, and can fail, so such an action is followed to its end.
  async function act(action, onProgress) {
    const { id } = await (await request("api/v1/actions", action)).json();
    while (id) {
      const state = await (await request(`api/v1/actions/${id}`)).json();
      if (state.error) throw new Error(state.error);
      if (state.done) break;
      onProgress(state.share);
      await pause(400);
    }
    onChange();
  }

  async function download(period) {
    const report = await (await request(`page/report?${new URLSearchParams(period)}`)).blob();
    const link = Object.assign(document.createElement("a"), { href: URL.createObjectURL(report), download: "report.html" });
    link.click();
    setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
  }

  async function submit(dialog, event) {
    event.preventDefault();
    const form = event.target;
    const [button, error] = [".primary", ".error"].map((each) => form.querySelector(each));
    const label = button.textContent;
    const given = Object.fromEntries([...new FormData(form)].filter(([, value]) => value));
    if (given.at === dialog.openedAt) delete given.at; // "now" is the asset's own now, whatever its clock says
    if (given.by) localStorage.setItem("name", given.by);
    button.disabled = true;
    error.textContent = "";
    try {
      if ("download" in form.dataset) await download(given);
      else await act({ ...dialog.about, ...given }, (share) => (button.textContent = `Working: ${Math.round(100 * share)} %`));
      dialog.close();
      announce(form.dataset.done ?? "");
    } catch (failure) {
      error.textContent = failure instanceof TypeError ? "heatwatch does not answer. Try again." : failure.message;
      if (!dialog.open) announce(error.textContent);
    }
    button.disabled = false;
    button.textContent = label;
  }

  function open({ dialog: name, subject, ...about }) {
    const dialog = document.getElementById(`${name}-dialog`);
    const form = dialog.querySelector("form");
    const { asset, now, from, to } = fields();
    form.reset();
    for (const [field, value] of Object.entries({ at: now, from, to, by: localStorage.getItem("name") })) {
      if (form.elements[field]) form.elements[field].value = value ?? "";
    }
    for (const node of dialog.querySelectorAll("[data-subject]")) node.textContent = subject;
    form.querySelector(".error").textContent = "";
    Object.assign(dialog, { about: { asset, ...about }, openedAt: now });
    dialog.showModal();
  }

  for (const dialog of document.querySelectorAll("dialog")) {
    dialog.querySelector("[data-signature]")?.replaceWith(document.querySelector("#signature").content.cloneNode(true));
    dialog.querySelector("[data-close]").onclick = () => dialog.close();
    dialog.querySelector("form").onsubmit = (event) => submit(dialog, event);
  }
  document.addEventListener("click", ({ target: { dataset } }) => {
    if (dataset.dialog) open(dataset);
    if (dataset.action) act({ asset: dataset.asset, alert: dataset.alert, action: dataset.action }).catch((error) => announce(error.message));
  });
}

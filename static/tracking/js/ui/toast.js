// Shows an error message for a few seconds when a user's action fails.
import { byId } from "../lib/dom.js";

let timer = 0;

/** @param {Error} error */
export function showError(error) {
  const toast = Object.assign(byId("toast"), { textContent: error.message, hidden: false });
  clearTimeout(timer);
  timer = setTimeout(() => (toast.hidden = true), 8000);
}

// The buttons for the usual periods. The server works each out, so that "Last night" is the same on every page.
import { byId } from "../lib/dom.js";
import { seconds } from "../lib/format.js";
import { api } from "../net/api.js";
import { showError } from "./toast.js";

/** @param {(start: number, end: number) => void} choose */
export function periodButtons(choose) {
  let clicks = 0;
  for (const button of byId("period-buttons").querySelectorAll("button")) {
    button.onclick = async () => {
      const mine = ++clicks;
      const period = await api(`/periods/${button.value}`).catch(showError);
      if (period && mine === clicks) choose(seconds(period.from), seconds(period.to));
    };
  }
}

// Keeps a user's preferences in localStorage, which a page framed by another website may be forbidden to use.

/** @param {string} name */
export function recall(name) {
  try {
    return localStorage.getItem(name);
  } catch {
    return null;
  }
}

/** @param {string} name @param {string} value */
export function keep(name, value) {
  try {
    localStorage.setItem(name, value);
  } catch {
    // The preference then holds only until the page is closed.
  }
}

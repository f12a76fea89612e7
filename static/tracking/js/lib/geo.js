// Map projection and distances. Nothing here uses the DOM.
const RADIANS = Math.PI / 180;

/** Projects a longitude to Web Mercator, which runs from 0 to 1 across the world. @param {number} lon */
export const mercatorX = (lon) => lon / 360 + 0.5;

/** @param {number} lat */
export function mercatorY(lat) {
  const clamped = Math.max(-85.05, Math.min(85.05, lat));
  return 0.5 - Math.log(Math.tan(Math.PI / 4 + (clamped * RADIANS) / 2)) / (2 * Math.PI);
}

/** Returns the great-circle distance between two positions.
 * @param {number} lat1 @param {number} lon1 @param {number} lat2 @param {number} lon2 */
export function metresBetween(lat1, lon1, lat2, lon2) {
  const north = Math.sin(((lat2 - lat1) * RADIANS) / 2) ** 2;
  const east = Math.sin(((lon2 - lon1) * RADIANS) / 2) ** 2;
  return 12_742_000 * Math.asin(Math.sqrt(north + Math.cos(lat1 * RADIANS) * Math.cos(lat2 * RADIANS) * east));
}

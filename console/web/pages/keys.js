// The page of encryption keys: the barrier key and the transit keys.

import { heading } from "../widgets.js";
import { barrierCard } from "./barrier.js";
import { transitCard } from "./transit.js";

/** @param {import("../main.js").Visit} visit */
export function keysPage({ signal }) {
  return [
    heading("Encryption keys", "To replace a key: rotate it, wait until its data has moved to the new one, remove it."),
    barrierCard(signal),
    transitCard(signal),
  ];
}

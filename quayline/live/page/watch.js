// Starts the page, for a live run or for a recording.

import { operate } from "./operator.js";
import { playBack } from "./playback.js";
import { call, setUpScene, showStatus } from "./scene.js";

try {
  const layout = await call("/layout");
  setUpScene(layout);
  await (layout.recording ? playBack : operate)(layout);
} catch (error) {
  showStatus(error instanceof RangeError ? error.message : "The run has ended, or cannot be reached", "bad");
}
for (const control of document.querySelectorAll("button, #slider")) control.disabled = true;

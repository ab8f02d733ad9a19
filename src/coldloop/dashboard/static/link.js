// The page's line to coldloop: frames in, orders out.

const RETRY_MS = 1000;
const PATIENCE_MS = 5000;
const DEAD_MS = 15000;

/** Calls `onFrame` for ever, across lost connections. It asks only when it has drawn the last. */
export function follow(onFrame, onConnection) {
  const socket = new WebSocket(`ws://${location.host}/frames`);
  let watchdog;
  const lost = () => {
    clearTimeout(watchdog);
    socket.onopen = socket.onmessage = socket.onclose = null;
    socket.close();
    onConnection(false);
    setTimeout(follow, RETRY_MS, onFrame, onConnection);
  };
  // A link that was cut, as when a tablet leaves the network, never says that it has closed.
  const expect = (within_ms) => {
    clearTimeout(watchdog);
    watchdog = setTimeout(lost, within_ms);
  };
  expect(DEAD_MS);
  socket.onclose = lost;
  socket.onopen = () => {
    onConnection(true);
    socket.send("");
  };
  socket.onmessage = (message) => {
    const frame = JSON.parse(message.data);
    expect(DEAD_MS + 1000 * frame.period_s);
    onFrame(frame);
    socket.send("");
  };
}

function request(options) {
  const token = new URLSearchParams(location.hash.slice(1)).get("token") ?? "";
  const headers = { Authorization: `Bearer ${encodeURIComponent(token)}` };
  return fetch("control", { headers, signal: AbortSignal.timeout(PATIENCE_MS), ...options });
}

/** Only a refusal counts against the token: a slow answer must not take the stop button away. */
export const mayControl = () => request({}).then((answer) => answer.status !== 403, () => true);

/** Gives what went wrong, or nothing. */
export async function send(order) {
  try {
    const answer = await request({ method: "POST", body: JSON.stringify(order) });
    return await answer.text();
  } catch {
    return "coldloop did not answer. Press Ctrl-C in its terminal, or run coldloop release.";
  }
}

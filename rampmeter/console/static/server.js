// The page's two lines to the console: a feed that reconnects, and requests.

const SILENCE_MS = 5000;
const RETRY_MS = 1000;

/** Calls `onFrame(frame, isFirst)` for each frame, and `onLost()` when they stop coming. */
export function openFeed(onFrame, onLost) {
  let socket, silence;
  let watchedId = "";

  function connect() {
    const address = new URL("api/feed", location.href);
    address.protocol = address.protocol.replace("http", "ws");
    let isFirst = true;
    socket = new WebSocket(address);
    socket.onopen = () => socket.send(watchedId);
    socket.onclose = reconnect;
    socket.onmessage = ({ data }) => {
      expectFrame();
      onFrame(JSON.parse(data), isFirst);
      isFirst = false;
    };
    expectFrame();
  }

  function expectFrame() {
    clearTimeout(silence);
    silence = setTimeout(reconnect, SILENCE_MS);
  }

  function reconnect() {
    clearTimeout(silence);
    socket.onopen = socket.onclose = socket.onmessage = null;
    socket.close();
    onLost();
    setTimeout(connect, RETRY_MS);
  }

  connect();
  return {
    watch(id) {
      watchedId = id;
      if (socket.readyState === WebSocket.OPEN) socket.send(id);
    },
  };
}

/** Never throws. The status is 0 if the console gave no answer, and `problem` says what is wrong. */
export async function request(method, path, body) {
  try {
    const response = await fetch(`api/${path}`, {
      method,
      headers: { "Content-Type": "application/json" },
      body: body && JSON.stringify(body),
      signal: AbortSignal.timeout(30000),
    });
    const answer = response.ok ? await response.json() : { problem: await response.text() };
    return { status: response.status, ...answer };
  } catch {
    return { status: 0, problem: "The console does not answer." };
  }
}

// The client of the live websocket.
//
// The server numbers its frames, and sends a heartbeat every 2 s. The client acknowledges the latest frame once a
// second, which gives the server back-pressure. After a gap in the numbers, or a silence, the client closes the socket
// and reconnects with exponential backoff. Each new connection begins with a full snapshot, so nothing is replayed.

const SILENT_AFTER_MS = 6500; // This allows for three missed heartbeats.
const SLOW_START_MS = 20000; // A connection's first frame may take this long.
const ACK_EVERY_MS = 1000;
const LONGEST_RETRY_MS = 4000;
const LOGGED_OUT = 4401; // the server's close code

export class LiveSocket {
  /** @type {"connecting" | "open" | "lost" | "logged_out"} */
  state = "connecting";
  /** The problems that the server's last heartbeat named. @type {{problems: string[], behind_s: number}} */
  health = { problems: [], behind_s: 0 };
  /** The server's time at its last heartbeat that named no problem. */
  trueAt = 0;
  #skewS = 0;
  /** @type {WebSocket | null} */
  #socket = null;
  #seq = 0;
  #heardAt = 0;
  #ackedAt = 0;
  #retryMs = 250;
  #path;
  #listener;

  /** @param {string} path
   * @param {{restart: () => void, frame: (frame: any) => void, changed: () => void}} listener */
  constructor(path, listener) {
    this.#path = path;
    this.#listener = listener;
    this.#connect();
    setInterval(() => this.#checkForSilence(), 500);
  }

  /** Returns the server's time in Unix seconds, so that ages are right even if this computer's clock is wrong. */
  now() {
    return Date.now() / 1000 + this.#skewS;
  }

  #connect() {
    const socket = new WebSocket(`${location.origin.replace("http", "ws")}${this.#path}`);
    socket.onmessage = (event) => this.#receive(JSON.parse(event.data));
    socket.onclose = (event) => this.#drop(event.code === LOGGED_OUT);
    this.#socket = socket;
    this.#seq = 0;
    this.#heardAt = Date.now();
    this.#listener.restart();
  }

  /** @param {any} frame */
  #receive(frame) {
    if (frame.seq !== ++this.#seq) return this.#drop(false);
    this.#listener.frame(frame);
    this.#heardAt = Date.now();
    // The acknowledgement is sent from here, because a hidden tab's timers fire only once a minute.
    if (Math.abs(this.#heardAt - this.#ackedAt) >= ACK_EVERY_MS) {
      this.#socket?.send(JSON.stringify({ ack: frame.seq }));
      this.#ackedAt = this.#heardAt;
    }
    if (frame.type === "heartbeat") {
      this.state = "open";
      this.health = frame;
      this.#retryMs = 250;
      this.#skewS = frame.now - Date.now() / 1000;
      if (!frame.problems.length) this.trueAt = frame.now;
      this.#listener.changed();
    }
  }

  #checkForSilence() {
    const silentMs = Date.now() - this.#heardAt;
    if (this.#socket && silentMs > (this.#seq ? SILENT_AFTER_MS : SLOW_START_MS)) this.#drop(false);
    else if (this.state === "connecting" && silentMs > SILENT_AFTER_MS) this.#become("lost");
  }

  /** @param {LiveSocket["state"]} state */
  #become(state) {
    this.state = state;
    this.#listener.changed();
  }

  /** Closes the socket, and schedules a reconnection. @param {boolean} loggedOut */
  #drop(loggedOut) {
    if (!this.#socket) return;
    this.#socket.onmessage = this.#socket.onclose = null;
    this.#socket.close();
    this.#socket = null;
    this.#become(loggedOut || this.state === "logged_out" ? "logged_out" : "lost");
    // A browser is not told why a handshake failed, so an API request finds out whether the login has ended.
    fetch("/api/v1/vehicles?limit=1").then(
      (response) => (this.#socket && this.#seq ? null : this.#become(response.status === 401 ? "logged_out" : "lost")),
      () => null,
    );
    setTimeout(() => this.#connect(), this.#retryMs * (0.5 + Math.random()));
    this.#retryMs = Math.min(LONGEST_RETRY_MS, this.#retryMs * 2);
  }
}

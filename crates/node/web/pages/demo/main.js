// The demo page. Every node runs in the back end; this only draws and asks.

import { Card, EventLog, Masthead, Notice, html } from "../shared/ui.js";
import { useEffect, useMemo, useReducer, useState } from "../vendor/hooks.js";
import { render } from "../vendor/preact.js";
import { Comparison } from "./comparison.js";
import { FaultForm, NameForm, NetworkForm } from "./controls.js";
import { Inspector } from "./inspector.js";
import { OPENING, fromLink } from "./link.js";
import { Partitions } from "./partitions.js";
import { Session } from "./session.js";
import { Stage } from "./stage.js";
import { Tour } from "./tour.js";

const COPIED_MS = 2000;

/** @param {Session} session */
async function followLink(session) {
  const link = fromLink(location.hash);
  if (link) await session.start(link.setup, link.script);
  const error = link ? session.error : "It is damaged";
  if (!error) return;
  await session.start(session.setup, OPENING);
  session.update({ error: `This link cannot be replayed. ${error}.` });
}

function CopyLink() {
  const [isCopied, setCopied] = useState(false);
  const copy = async () => {
    try {
      await navigator.clipboard.writeText(location.href);
      setCopied(true);
      setTimeout(() => setCopied(false), COPIED_MS);
    } catch {
      // Only a page on localhost, or on HTTPS, may use the clipboard.
      prompt("This link replays the run:", location.href);
    }
  };
  return html`<button title="A link that replays this run" onClick=${copy}>
    ${isCopied ? "Copied" : "Copy link"}
  </button>`;
}

/** @param {{ session: Session }} props */
function Demo({ session }) {
  const [, redraw] = useReducer((/** @type {number} */ count) => count + 1, 0);
  const [isTouring, setTouring] = useState(false);
  useEffect(() => {
    session.onChange = () => redraw(null);
    addEventListener("hashchange", () => followLink(session));
    followLink(session);
    session.play();
  }, []);
  const log = useMemo(() => {
    const lines = session.log.map((line) => ({
      ...line,
      time: `${(line.at_ms / 1000).toFixed(1)} s`,
    }));
    return html`<${EventLog} label="Events, the newest first" lines=${lines} />`;
  }, [session.log]);

  const props = { session, frame: session.frame };
  return html`<${Masthead}
      subtitle="DNS that keeps answering when the network falls apart. Every dot runs the real protocol."
    >
      <${CopyLink} />
      <button class="primary" onClick=${() => setTouring(!isTouring)}>
        ${isTouring ? "Leave the tour" : "Take the tour"}
      </button>
    <//>
    ${session.error && html`<${Notice}>${session.error}<button class="small" onClick=${() => session.update({ error: "" })}>Dismiss</button><//>`}
    ${
      session.frame &&
      html`<main>
        <div class="column show">
          <${Stage} ...${props}
            >${isTouring && html`<${Tour} session=${session} onClose=${() => setTouring(false)} />`}<//
          >
          <${Comparison} samples=${session.samples} />
        </div>
        <div class="column controls">
          <${NetworkForm} ...${props} /><${FaultForm} ...${props} /><${NameForm} ...${props} />
        </div>
        <div class="column insight">
          <${Partitions} ...${props} /><${Inspector} ...${props} />
          <${Card} title="Events" name="events">${log}<//>
        </div>
      </main>`
    }`;
}

render(html`<${Demo} session=${new Session()} />`, document.body);

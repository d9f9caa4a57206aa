// The bar that is always in view, and the asking for news.
import * as history from "./history.js";
import * as live from "./live.js";
import { wouldBeSimulated } from "./order.js";
import { ask, badge, byId, origin, row } from "./parts.js";

const INTERVAL = 200; // ms
let status = {};
let after = 0;

function showBar() {
  const { busy, state, sequence, rig, mode, prompt, pausing } = status;
  const isReal = busy ? !status.simulated : !wouldBeSimulated();
  const about = `${sequence} on ${rig} (${mode}, ${origin(status.simulated)})`;
  const waiting = pausing && state === "running" ? ", and will pause before its next step" : "";
  byId("bar").className = isReal ? "real" : "";
  byId("origin").textContent = isReal ? "REAL HARDWARE" : "SIMULATED";
  byId("state").textContent = state === "idle" ? "No run is going on" : `${about}: ${state}${waiting}`;
  byId("pause").textContent = pausing && busy ? "Resume" : "Pause";
  byId("pause").disabled = !busy;
  byId("start").disabled = busy;
  byId("prompt").hidden = !(busy && prompt);
  byId("prompt").firstChild.textContent = prompt?.text ?? "";
}

function showBenches(benches) {
  const rows = Object.entries(benches).map(([name, { state, verdict, sequence, simulated }]) =>
    row(name, badge(state === "finished" ? verdict : state), sequence, origin(simulated)),
  );
  byId("others").hidden = !rows.length;
  byId("benches").replaceChildren(...rows);
}

async function poll() {
  try {
    const news = await ask(`live?after=${after}`);
    const hasEnded = !news.status.busy && (status.busy !== false || news.status.run !== status.run);
    if (news.status.run !== status.run) live.clear();
    status = news.status;
    after = news.messages.at(-1)?.index ?? after;
    showBar();
    live.show(status, news.messages);
    showBenches(news.benches);
    if (hasEnded) history.refresh();
  } catch (error) {
    byId("state").textContent = `NO CONTACT WITH THE BENCH: ${error.message}`;
  }
  setTimeout(poll, INTERVAL);
}

function command(name, more) {
  ask("command", { command: name, ...more }).catch((error) => (byId("refusal").textContent = error.message));
}

byId("abort").onclick = () => command("abort");
byId("pause").onclick = () => command(status.pausing ? "resume" : "pause");
byId("prompt").lastChild.onclick = () => command("answer", { prompt: status.prompt.id });
history.refresh();
poll();

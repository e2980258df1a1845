// The live page: asks report/live_view.py what is new, and adds it to the player's scene.

const POLL_MS = 100; // rows come ten a second
const RETRY_MS = 1000;
const PATIENCE_MS = 10000;
const QUIET_MS = 3000; // without a row for this long, the dot is no longer news

function say(text, mood = "") {
  const line = byId("connection");
  if (line.textContent !== text) line.textContent = text;
  line.className = `answer ${mood}`;
}

/** Append records, and forget the oldest as the server does. */
function extend(records, news, most) {
  for (const record of news) records.push(record);
  records.splice(0, records.length - most);
}

function showWarnings(news, most) {
  const list = byId("warnings");
  for (const [time, text] of news) {
    const item = document.createElement("li");
    item.textContent = time === null ? text : `${clockText(time)} ${text}`;
    list.prepend(item);
  }
  while (list.children.length > most) list.lastChild.remove();
  byId("no-warnings").hidden = list.children.length > 0;
}

/** What is new since these counts of rows, spectra and warnings; null if nothing answers. */
async function ask(seen) {
  try {
    const signal = AbortSignal.timeout(PATIENCE_MS);
    const reply = await fetch(`news?seen=${seen.join()}`, { signal });
    return reply.ok ? await reply.json() : null;
  } catch {
    return null;
  }
}

async function watch(scene) {
  const player = new Player(scene, true);
  byId("player").focus({ preventScroll: true, focusVisible: false });
  let seen = [0, 0, 0];
  let lastRowMs = performance.now();
  for (;;) {
    const news = await ask(seen);
    if (news === null) {
      say("The tracker does not answer: tracking has ended, or the connection is lost.", "trouble");
    } else if (news.session !== scene.session) {
      return location.reload(); // another tracker now has this port
    } else {
      seen = news.seen;
      Object.assign(scene, news.axes);
      extend(scene.rows, news.rows, scene.most.rows);
      extend(scene.spectra, news.spectra, scene.most.spectra);
      showWarnings(news.warnings, scene.most.warnings);
      if (news.rows.length || news.spectra.length) player.refresh();
      if (news.rows.length) lastRowMs = performance.now();
      if (news.ended) break;
      const quiet = !scene.rows.length || performance.now() - lastRowMs > QUIET_MS;
      const warned = seen[2] ? ` ${seen[2]} ${seen[2] > 1 ? "warnings" : "warning"}: see below.` : "";
      say((quiet ? "Waiting for packets." : "Tracking.") + warned, quiet || warned ? "trouble" : "");
    }
    await new Promise((resume) => setTimeout(resume, news ? POLL_MS : RETRY_MS));
  }
  player.finish();
  say(`Tracking has ended.${scene.rows.length ? " You can still replay it here." : ""}`, "over");
}

unpackScene().then(watch);

// The live page: asks report/live_view.py what is new, and adds it to the player's scene.

const POLL_MS = 100; // rows come ten a second
const RETRY_MS = 1000;
const PATIENCE_MS = 10000;
const QUIET_MS = 3000; // without a row for this long, the dot is no longer news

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

/** The banner: what the tracker does, whether the view keeps up with it, and its warnings. */
function announce(player, { answers, ended, quiet, warnings }) {
  let text = `Tracking.${player.following ? "" : " This view is not live."}`;
  if (quiet) text = "Waiting for packets.";
  if (!answers) text = "The tracker does not answer: tracking has ended, or the connection is lost.";
  if (ended) text = `Tracking has ended.${player.scene.rows.length ? " You can still replay it here." : ""}`;
  if (warnings) text += ` ${warnings} ${warnings > 1 ? "warnings" : "warning"}: see below.`;
  const stale = !ended && (quiet || !answers);
  const line = byId("connection");
  if (line.textContent !== text) line.textContent = text;
  line.className = `answer ${warnings || stale ? "trouble" : player.following ? "" : "over"}`;
  if (player.stale === stale) return;
  player.stale = stale;
  player.draw();
}

async function watch(scene) {
  const player = new Player(scene, true);
  byId("player").focus({ preventScroll: true, focusVisible: false });
  let seen = [0, 0, 0];
  let answers = true;
  let lastRowMs = -Infinity;
  const update = () => {
    const quiet = performance.now() - lastRowMs > QUIET_MS;
    announce(player, { answers, quiet, ended: !player.growing, warnings: seen[2] });
  };
  setInterval(update, RETRY_MS); // a server that hangs keeps the loop below waiting
  for (;;) {
    const news = await ask(seen);
    answers = news !== null;
    if (answers && news.session !== scene.session) return location.reload(); // another tracker
    if (answers && player.growing) {
      seen = news.seen;
      Object.assign(scene, news.axes);
      scene.lost = news.lost;
      extend(scene.rows, news.rows, scene.most.rows);
      extend(scene.spectra, news.spectra, scene.most.spectra);
      showWarnings(news.warnings, scene.most.warnings);
      if (news.rows.length || news.spectra.length || news.warnings.length) player.refresh();
      if (news.rows.length) lastRowMs = performance.now() - news.quiet_s * 1000;
      if (news.ended) player.finish();
    }
    update();
    await new Promise((resume) => setTimeout(resume, answers && player.growing ? POLL_MS : RETRY_MS));
  }
}

unpackScene().then(watch);

const find = (selector) => document.querySelector(selector);

/** `append` takes strings as text, so nothing that a user types is ever read as HTML. */
function element(tag, className, ...children) {
  const node = Object.assign(document.createElement(tag), { className });
  node.append(...children);
  return node;
}

const tableOf = ({ text }) => /FROM spaceflight\.(\w+)/.exec(text)?.[1] ?? 'SQL';

function row(statement, scaleMs) {
  const { text, values, startMs, endMs } = statement;
  const bar = element('span', 'bar');
  bar.style.marginLeft = `${(100 * startMs) / scaleMs}%`;
  bar.style.width = `${(100 * (endMs - startMs)) / scaleMs}%`;
  const table = tableOf(statement);
  const label = Array.isArray(values[0]) ? `${table} × ${values[0].length}` : table;
  return element(
    'details',
    table === 'session' ? 'session' : '',
    element('summary', '', label, element('span', '', bar)),
    element('code', '', `${text} ${JSON.stringify(values)}`),
  );
}

function column({ setUp, totalMs, statements, errors }, scaleMs) {
  const sessions = statements.filter((statement) => tableOf(statement) === 'session').length;
  const count = element('strong', '', `${statements.length - sessions} statements`);
  return element(
    'section',
    '',
    element('h2', '', setUp),
    element('p', '', count, ` + ${sessions} for sessions, ${totalMs.toFixed(1)} ms`),
    ...errors.map((message) => element('p', 'error', message)),
    ...statements.map((statement) => row(statement, scaleMs)),
  );
}

async function run() {
  find('button').disabled = true;
  find('#problem').hidden = true;
  find('#status').textContent = 'Running…';
  find('main').replaceChildren();
  try {
    const response = await fetch('compare', { method: 'POST', body: find('textarea').value });
    if (!response.ok) throw new Error(await response.text());
    const { engine, runs } = await response.json();
    const scaleMs = Math.max(...runs.map(({ totalMs }) => totalMs));
    find('main').append(...runs.map((result) => column(result, scaleMs)));
    find('#status').textContent =
      `Median runs on ${engine}, all on one time scale. A row is a table × its keys; click it for the SQL.`;
  } catch (error) {
    find('#status').textContent = '';
    Object.assign(find('#problem'), { textContent: error.message, hidden: false });
  } finally {
    find('button').disabled = false;
  }
}

find('form').addEventListener('submit', (event) => {
  event.preventDefault();
  run();
});
find('textarea').value = await (await fetch('operations')).text();
run();

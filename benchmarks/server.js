// One contender, in a process of its own. It answers questions about its costs over IPC.
import { counts, memory, postgres } from './backends.js';
import { contenders } from './contenders/index.js';

const [name, setting] = JSON.parse(process.argv[2]);

function liveHeap() {
  globalThis.gc();
  return process.memoryUsage().heapUsed;
}

/** While set, every batch collects the garbage and notes how much is still alive. */
let probe;
function onLoad() {
  if (probe) probe.peak = Math.max(probe.peak, liveHeap());
}

const answers = {
  usage() {
    const { user, system } = process.cpuUsage();
    return { ...counts, cpuMs: (user + system) / 1000 };
  },
  startProbe() {
    // What the last requests left behind takes several collections to go, and would hide a small request.
    probe = { idle: Math.min(...Array.from({ length: 8 }, liveHeap)), peak: 0 };
    return true;
  },
  endProbe() {
    const bytes = probe.peak - probe.idle;
    probe = undefined;
    return bytes;
  },
};

const server = await contenders[name]({
  ...setting,
  backend: setting.inMemory ? memory(onLoad) : postgres(setting),
});
server.keepAliveTimeout = 0;
server.listen(0, '127.0.0.1', () => process.send(server.address().port));
process.on('message', (question) => process.send(answers[question]()));
process.on('disconnect', () => process.exit());

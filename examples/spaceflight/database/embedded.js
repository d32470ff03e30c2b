// PGlite in a thread of its own, behind a socket. In process it could answer within one tick and hide the problem.
import { parentPort } from 'node:worker_threads';
import { PGlite } from '@electric-sql/pglite';
import { PGLiteSocketServer } from '@electric-sql/pglite-socket';

const server = new PGLiteSocketServer({ db: await PGlite.create(), host: '127.0.0.1', port: 0 });
await server.start();
parentPort.postMessage(`postgres://postgres@${server.getServerConn()}/postgres`);

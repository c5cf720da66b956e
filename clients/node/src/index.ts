/** The feederforge services as promises. Messages have the contract's own field names. */

import { readdirSync, readFileSync } from "node:fs";
import { basename, join } from "node:path";

import * as grpc from "@grpc/grpc-js";
import { loadSync } from "@grpc/proto-loader";

import type { ProtoGrpcType as Conductors } from "./generated/conductors";
import type { File } from "./generated/feederforge/v1/File";
import type { Progress__Output as Progress } from "./generated/feederforge/v1/Progress";
import type { ProtoGrpcType as Layout } from "./generated/layout";
import type { ProtoGrpcType as Maintenance } from "./generated/maintenance";

const MAX_MESSAGE_BYTES = 512 * 2 ** 20;
const PROTOS = join(__dirname, "protos");

const definition = loadSync(
  readdirSync(join(PROTOS, "feederforge/v1")).map((name) => `feederforge/v1/${name}`),
  { includeDirs: [PROTOS], keepCase: true, longs: Number, enums: String, defaults: true, oneofs: true },
);
const { v1 } = (grpc.loadPackageDefinition(definition) as unknown as Conductors & Layout & Maintenance).feederforge;

export interface Settings {
  token?: string;
  /** Such as grpc.credentials.createSsl(ca, key, certificate). Default: no TLS. */
  credentials?: grpc.ChannelCredentials;
}

export interface Listeners<Incumbent> {
  onProgress?: (progress: Progress) => void;
  onIncumbent?: (incumbent: Incumbent) => void;
  signal?: AbortSignal;
}

interface News<Incumbent, Result> {
  progress?: Progress | null;
  incumbent?: Incumbent | null;
  result?: Result | null;
}

/** A stub for each service. Each call carries the token. */
export function connect(target: string, { token, credentials }: Settings = {}) {
  const bearer: grpc.Interceptor = (options, next) =>
    new grpc.InterceptingCall(next(options), {
      start(metadata, listener, proceed) {
        if (token) metadata.set("authorization", `Bearer ${token}`);
        proceed(metadata, listener);
      },
    });
  const own = [
    target,
    credentials ?? grpc.credentials.createInsecure(),
    { interceptors: [bearer], "grpc.max_receive_message_length": MAX_MESSAGE_BYTES } as grpc.ClientOptions,
  ] as const;
  return {
    files: new v1.FileService(...own),
    sites: new v1.SiteService(...own),
    evaluator: new v1.EvaluatorService(...own),
    reconfiguration: new v1.ReconfigurationService(...own),
    layout: new v1.LayoutService(...own),
    conductors: new v1.ConductorsService(...own),
    maintenance: new v1.MaintenanceService(...own),
  };
}

/** A unary call's answer. Its type follows from the callback's. */
export function answer<Response>(start: (done: grpc.requestCallback<Response>) => unknown): Promise<Response> {
  return new Promise((resolve, reject) => start((error, response) => (error ? reject(error) : resolve(response!))));
}

/** A solve's result, with its news passed to the listeners on the way. */
export async function solved<Incumbent, Result>(
  call: grpc.ClientReadableStream<News<Incumbent, Result>>,
  { onProgress, onIncumbent, signal }: Listeners<Incumbent> = {},
): Promise<Result> {
  signal?.addEventListener("abort", () => call.cancel(), { once: true });
  if (signal?.aborted) call.cancel();
  let result: Result | null | undefined;
  for await (const news of call as AsyncIterable<News<Incumbent, Result>>) {
    if (news.progress) onProgress?.(news.progress);
    if (news.incumbent) onIncumbent?.(news.incumbent);
    result = news.result ?? result;
  }
  if (!result) throw new Error("The solve ended without a result.");
  return result;
}

/** A local file, for an import call. */
export function file(path: string): File {
  return { name: basename(path), content: readFileSync(path) };
}

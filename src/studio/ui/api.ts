import { useEffect, useState } from "preact/hooks";
import type {
  Edit,
  Failure,
  LogEntry,
  Overview,
  Row,
  RowAddress,
  RowDetail,
  RowPage,
  SchemaStatus,
  View,
} from "../protocol.js";

type Nothing = Record<string, never>;

interface Procedures {
  overview: [Nothing, Overview];
  rows: [View, RowPage];
  count: [View, number];
  row: [RowAddress, RowDetail];
  edit: [Edit, Row];
  schema: [Nothing, SchemaStatus];
  queries: [Nothing, LogEntry[]];
  clearQueries: [Nothing, null];
}

const UNREACHABLE: Failure = {
  message: 'The studio does not answer. Start "eloquent studio" again, and open its new link.',
};

/** It rejects with a `Failure`. */
export async function call<Name extends keyof Procedures>(
  name: Name,
  input: Procedures[Name][0],
): Promise<Procedures[Name][1]> {
  const request = { method: "POST", headers: { "content-type": "application/json" }, body: JSON.stringify(input) };
  const response = await fetch(`api/${name}`, request).catch(() => Promise.reject(UNREACHABLE));
  const answer = await response.json();
  return response.ok ? answer : Promise.reject(answer);
}

export interface Answer<T> {
  /** The last answer, which stays while the next is loading. */
  readonly data?: T;
  readonly failure?: Failure;
  readonly isLoading: boolean;
}

/** Calls again whenever the input or `revision` changes. With no input, it waits. */
export function useAnswer<Name extends keyof Procedures>(
  name: Name,
  input: Procedures[Name][0] | undefined,
  revision = 0,
): Answer<Procedures[Name][1]> {
  const key = JSON.stringify([input, revision]);
  const [last, setLast] = useState<{ key?: string; data?: Procedures[Name][1]; failure?: Failure }>({});
  useEffect(() => {
    let isCurrent = true;
    if (input)
      call(name, input).then(
        (data) => isCurrent && setLast({ key, data }),
        (failure: Failure) => isCurrent && setLast({ key, failure }),
      );
    return () => {
      isCurrent = false;
    };
  }, [key]);
  return { ...last, isLoading: last.key !== key };
}

import type { ComponentChildren, VNode } from "preact";
import { useLayoutEffect, useRef } from "preact/hooks";
import type { Failure, ModelInfo } from "../protocol.js";

// Small pieces that every screen uses.

export function Empty({ title, children }: { title: string; children?: ComponentChildren }): VNode {
  return (
    <div class="empty">
      <h2>{title}</h2>
      {children}
    </div>
  );
}

export function Alert({ failure, children }: { failure: Failure; children?: ComponentChildren }): VNode {
  return (
    <div class="alert" role="alert">
      <span>{failure.message}</span>
      {children}
    </div>
  );
}

/** The browser keeps the focus inside it, and closes it on Escape. */
export function Dialog({
  title,
  isPanel,
  onClose,
  children,
}: {
  title: string;
  isPanel?: boolean;
  onClose(): void;
  children: ComponentChildren;
}): VNode {
  const dialog = useRef<HTMLDialogElement>(null);
  useLayoutEffect(() => {
    const element = dialog.current;
    element?.showModal();
    // Closing gives the focus back to where it was.
    return () => element?.close();
  }, []);
  const cancel = (event: Event): void => {
    event.preventDefault();
    onClose();
  };
  return (
    <dialog ref={dialog} class={isPanel ? "panel" : "box"} aria-label={title} onCancel={cancel}>
      <header>
        <h2>{title}</h2>
        <button type="button" class="quiet" aria-label="Close" onClick={onClose}>
          ✕
        </button>
      </header>
      {children}
    </dialog>
  );
}

export const counted = (count: number, word: string): string =>
  `${count.toLocaleString("en")} ${word}${count === 1 ? "" : "s"}`;

/** A masked key arrives encrypted, which would tell a reader nothing. */
export function rowTitle({ name, fields }: ModelInfo, key: readonly string[]): string {
  return fields.some((field) => field.key && field.masked) ? name : `${name} ${key.join(", ")}`;
}

// The page on which a user signs in with a token.

import { actionForm } from "../dialog.js";
import { h } from "../dom.js";
import { signOutReason, signIn } from "../session.js";
import { field, heading, hint, notice } from "../widgets.js";

export function signInPage() {
  const form = actionForm(
    (value) => signIn(value("token"), value("namespace")),
    [
      field("Token", { name: "token", type: "password", required: true, "data-start": true }),
      field("Namespace", { name: "namespace" }, "Optional. By default, the one that the token belongs to."),
    ],
    h("button", { class: "primary" }, "Sign in"),
  );
  return [
    h(
      "div",
      { class: "card narrow" },
      heading("Sign in", "On a new server, use the root token that it printed when it was initialised."),
      signOutReason && notice("warn", signOutReason),
      !isSecureContext && notice("warn", "This connection is not encrypted: others on the network can read the token."),
      form,
      hint("The token stays in this tab, until you sign out or close it."),
    ),
  ];
}

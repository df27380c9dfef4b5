import { render } from "preact";
import { App } from "./app.tsx";
import "./app.css";
import { finishSignIn } from "./oauth.ts";
import { storeToken, takeTokenFromAddress } from "./token.ts";

// Before any other listener, so that no view sees the token.
addEventListener("hashchange", takeTokenFromAddress);
takeTokenFromAddress();

const failure = await finishSignIn().then(
  (token) => void (token && storeToken(token)),
  (error: Error) => error.message,
);
render(<App failure={failure} />, document.getElementById("app") as HTMLElement);

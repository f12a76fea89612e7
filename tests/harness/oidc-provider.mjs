// A real OpenID provider: node oidc-provider.mjs PORT FOLDER REDIRECT_URI. It reads FOLDER/people.json at each request.
import { readFileSync } from "node:fs";
import { createServer } from "node:https";
import process from "node:process";
import Provider from "oidc-provider";

const [port, folder, redirect] = process.argv.slice(2);
const provider = new Provider(`https://127.0.0.1:${port}`, {
  clients: [
    {
      client_id: "fleet",
      client_secret: "hush+%2",
      redirect_uris: [redirect],
      grant_types: ["authorization_code", "refresh_token"],
    },
  ],
  claims: { openid: ["sub"], profile: ["preferred_username", "groups"], email: ["email"] },
  pkce: { required: () => true },
  rotateRefreshToken: true,
  findAccount(_context, sub) {
    const person = JSON.parse(readFileSync(`${folder}/people.json`, "utf8"))[sub];
    return person && { accountId: sub, claims: () => ({ sub, ...person }) };
  },
});
const [key, cert] = ["key.pem", "certificate.pem"].map((name) => readFileSync(`${folder}/${name}`));
createServer({ key, cert }, provider.callback()).listen(Number(port), "127.0.0.1");

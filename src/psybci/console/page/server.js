// Requests to the server.
export const token = new URLSearchParams(location.search).get("token") ?? "";

export class Lost extends Error {}

/** With a `body` it is a POST, which the server does once for each `request`.
 * @param {string} path @param {object} [body] @param {string} [request] @param {number} [timeout] in ms @returns {Promise<any>} */
export async function call(path, body, request = "", timeout = 120_000) {
  let response, value;
  try {
    response = await fetch(`/api/${path}`, {
      method: body ? "POST" : "GET",
      headers: { "X-Token": token, "X-Request": request, "Content-Type": "application/json" },
      body: body && JSON.stringify(body),
      signal: AbortSignal.timeout(timeout),
    });
    value = response.status < 500 ? await response.json() : { error: "The console has a fault. Its terminal says more." };
  } catch {
    throw new Lost("The console does not answer. If it has ended, start it again and open the address that it prints.");
  }
  if (response.status === 403) throw new Lost(value.error);
  if (!response.ok) throw new Error(value.error || "The console did not understand that.");
  return value;
}

/** @param {string} path @param {Record<string, any>} query */
export const read = (path, query) => call(`${path}?${new URLSearchParams(query)}`);

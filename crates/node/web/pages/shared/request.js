// JSON requests to the server that the page came from.

export class RequestError extends Error {
  /**
   * @param {number} status 0 if there was no answer
   * @param {string} message
   */
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

const PATIENCE_MS = 120_000;

/**
 * A POST if there is a body, and otherwise a GET.
 * @param {string} path
 * @param {{ body?: unknown, token?: string }} options
 * @returns {Promise<any>}
 * @throws {RequestError}
 */
export async function request(path, { body, token }) {
  let response, answer;
  try {
    response = await fetch(path, {
      method: body ? "POST" : "GET",
      headers: {
        "Content-Type": "application/json",
        ...(token && { Authorization: `Bearer ${token}` }),
      },
      body: JSON.stringify(body),
      signal: AbortSignal.timeout(PATIENCE_MS),
    });
    answer = await response.json();
  } catch {
    throw new RequestError(0, "ringdns does not answer. Is it still running?");
  }
  if (!response.ok) throw new RequestError(response.status, answer.error);
  return answer;
}

/** @param {unknown} error */
export function asRequestError(error) {
  if (error instanceof RequestError) return error;
  throw error;
}

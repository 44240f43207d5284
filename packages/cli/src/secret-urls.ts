// RPC providers put an API key in the path of a URL. Every URL that a command is given is noted here, and whatever
// the command prints for people shows only its origin.

const withPaths = new Set<string>();

export function noteUrl(url: string): string {
  if (url !== new URL(url).origin) withPaths.add(url);
  return url;
}

export function concealUrls(text: string): string {
  // The longest first, since one path may begin another.
  const urls = [...withPaths].sort((a, b) => b.length - a.length);
  return urls.reduce((shown, url) => shown.replaceAll(url, `${new URL(url).origin}/…`), text);
}

/** For text that was meant as a URL and is none. */
export const withoutPath = (text: string): string => text.replace(/(?<=[^/:])\/[^/].*/s, "/…");

// Times as a reader types them.

/** Seconds from "150.5", "150.5 s", "2:30.5" or "1:02:30". Anything else is NaN. */
function readTime(text) {
  const [, sign, digits] = /^(-?)((?:\d+:){0,2}(?:\d+\.?\d*|\.\d+))\s*s?$/.exec(text.trim()) ?? [];
  const parts = digits?.split(":").map(Number) ?? [NaN];
  if (parts.slice(1).some((part) => part >= 60)) return NaN;
  return (sign ? -1 : 1) * parts.reduce((seconds, part) => 60 * seconds + part);
}

export interface Ratio {
  name: string;
  ratio: number;
}

const [WIDTH, LEFT, RIGHT, ROW, TOP] = [760, 230, 60, 30, 44];
const [LOWEST, HIGHEST] = [0.125, 16];

/** Each workload as a bar from parity on a logarithmic axis. */
export function chart(ratios: readonly Ratio[]): string {
  const x = (ratio: number) => {
    const share = Math.log(Math.min(Math.max(ratio, LOWEST), HIGHEST) / LOWEST) / Math.log(HIGHEST / LOWEST);
    return Math.round(LEFT + share * (WIDTH - LEFT - RIGHT));
  };
  const bottom = TOP + ratios.length * ROW;
  const grid = [0.25, 0.5, 1, 2, 4, 8].map(
    (ratio) =>
      `<path d="M${x(ratio)} ${TOP - 6}V${bottom}" stroke="${ratio === 1 ? "#57606a" : "#e1e4e8"}"/>` +
      `<text x="${x(ratio)}" y="${bottom + 18}" text-anchor="middle">${ratio}×</text>`,
  );
  const bars = ratios.map(({ name, ratio }, i) => {
    const y = TOP + i * ROW;
    const [from, to] = [x(Math.min(1, ratio)), x(Math.max(1, ratio))];
    return (
      `<text x="${LEFT - 12}" y="${y + 15}" text-anchor="end">${name}</text>` +
      `<rect x="${from}" y="${y + 2}" width="${to - from}" height="18" fill="${ratio >= 1 ? "#2f7d6d" : "#c2703d"}"/>` +
      `<text x="${to + 8}" y="${y + 15}">${ratio.toFixed(2)}×</text>`
    );
  });
  const title = "Ridgeline's throughput over the node's.";
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${bottom + 30}" font-family="sans-serif" font-size="13" fill="#1f2328">`,
    `<title>${title}</title><rect width="100%" height="100%" fill="#fff"/><text x="${LEFT}" y="22">${title}</text>`,
    ...grid,
    ...bars,
    "</svg>\n",
  ].join("\n");
}

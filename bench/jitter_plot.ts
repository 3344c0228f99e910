/** Draws delay against concealment, one panel for each network. */

export interface Panel {
  readonly name: string;
  readonly ours: { readonly delay: number; readonly concealed: number };
  /** Of the packets that arrived, in milliseconds. */
  readonly transits: readonly number[];
  readonly sent: number;
}

const [WIDTH, HEIGHT, COLUMNS] = [290, 220, 3];
const [LEFT, TOP, RIGHT, BOTTOM] = [45, 30, 275, 180];
const [MAX_DELAY, MAX_PERCENT] = [200, 5];
const [OURS, FIXED] = ["#d1495b", "#00798c"];

const x = (delay: number) => (LEFT + delay / MAX_DELAY * (RIGHT - LEFT)).toFixed(1);
const y = (percent: number) => (BOTTOM - percent / MAX_PERCENT * (BOTTOM - TOP)).toFixed(1);

function text(x: number | string, y: number | string, words: string | number, more = ""): string {
  return `<text x="${x}" y="${y}" ${more}>${words}</text>`;
}

function draw({ name, ours, transits, sent }: Panel, i: number): string {
  const curve = [];
  for (let delay = 0; delay <= MAX_DELAY; delay++) {
    const percent = 100 * (1 - transits.filter((transit) => transit <= delay).length / sent);
    if (percent <= MAX_PERCENT) curve.push(`${x(delay)},${y(percent)}`);
    else curve[0] = `${x(delay)},${y(MAX_PERCENT)}`;
  }
  return [
    `<g transform="translate(${i % COLUMNS * WIDTH} ${Math.floor(i / COLUMNS) * HEIGHT + 25})">`,
    text((LEFT + RIGHT) / 2, TOP - 10, name, 'font-weight="bold"'),
    ...[0, 1, 2, 3, 4, 5].map((percent) =>
      `<path d="M${LEFT} ${y(percent)}H${RIGHT}" stroke="#ddd"/>` +
      text(LEFT - 5, y(percent), `${percent} %`, 'text-anchor="end" dy="4"')
    ),
    ...[0, 50, 100, 150, 200].map((delay) => text(x(delay), BOTTOM + 15, delay)),
    text((LEFT + RIGHT) / 2, BOTTOM + 30, "mean delay, ms"),
    `<polyline points="${curve.join(" ")}" fill="none" stroke="${FIXED}" stroke-width="2"/>`,
    `<circle cx="${x(ours.delay)}" cy="${y(100 * ours.concealed)}" r="5" fill="${OURS}"/>`,
    "</g>",
  ].join("\n");
}

export function plot(panels: readonly Panel[]): string {
  const [width, height] = [COLUMNS * WIDTH, Math.ceil(panels.length / COLUMNS) * HEIGHT + 25];
  const legend = `Share of audio concealed: <tspan fill="${OURS}">● audiopipe</tspan>, ` +
    `<tspan fill="${FIXED}">— every fixed buffer</tspan>. Lower and further left is better.`;
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${width} ${height}" ` +
    'font-family="sans-serif" font-size="12" text-anchor="middle">',
    `<rect width="${width}" height="${height}" fill="white"/>`,
    text(width / 2, 18, legend),
    ...panels.map(draw),
    "</svg>\n",
  ].join("\n");
}

/**
 * A small game with `deno_sdl2`: keep the ball up with the mouse. Its loop never lets a timer or a
 * message run, and the sound goes on. Name a file to have that as the music.
 *
 *     deno run --allow-ffi --allow-read --allow-env examples/game.ts [MUSIC]
 */
import { openSounds } from "../mod.ts";

// In your own game, write `import { EventType, WindowBuilder } from "jsr:@divy/sdl2@0.15.0"`. With
// the name in a variable, checking this project downloads nothing.
const SDL2 = "jsr:@divy/sdl2@0.15.0";
const { EventType, WindowBuilder } = await import(SDL2);

await using sounds = await openSounds();

/** Plucked notes, of a fifth of a second each. */
function notes(...frequencies: number[]) {
  const samples = Float32Array.from({ length: 9600 * frequencies.length }, (_, i) => {
    const [frequency, time] = [frequencies[Math.floor(i / 9600)], i % 9600 / 48000];
    return 0.4 * Math.sin(2 * Math.PI * frequency * time) * (1 - 5 * time) ** 2;
  });
  return sounds.load(samples, { sampleRate: 48000, channels: 1 });
}

const [bounce, miss] = [await notes(660), await notes(330, 220)];
const music = await (Deno.args[0] ? sounds.stream(Deno.args[0]) : notes(110, 165, 131, 165));
const theme = music.play({ loop: true, gain: 0 });
theme.fade(0.5, 1000);

const [WIDTH, HEIGHT, BALL, BAT] = [640, 480, 12, 120];
const window = new WindowBuilder("Keep it up", WIDTH, HEIGHT).build();
const canvas = window.canvas();
const ball = { x: 100, y: 100, dx: 0.3, dy: 0.4 };
let [bat, score, best, drawnAt] = [WIDTH / 2, 0, 0, performance.now()];

function move(elapsed: number) {
  ball.x = Math.max(0, Math.min(WIDTH, ball.x + ball.dx * elapsed * theme.rate));
  ball.y = Math.max(0, Math.min(HEIGHT, ball.y + ball.dy * elapsed * theme.rate));
  const pan = 2 * ball.x / WIDTH - 1;
  if (ball.x === (ball.dx < 0 ? 0 : WIDTH)) {
    ball.dx *= -1;
    bounce.play({ pan, gain: 0.5 });
  }
  if (ball.y !== (ball.dy < 0 ? 0 : HEIGHT)) return;
  ball.dy *= -1;
  if (ball.y === 0) return void bounce.play({ pan, gain: 0.5 });
  score = Math.abs(ball.x - bat) < BAT / 2 ? score + 1 : 0;
  best = Math.max(best, score);
  // Each hit makes the ball and the music faster.
  theme.rate = Math.min(3, 1 + score / 20);
  if (score > 0) bounce.play({ pan, rate: 1.5 * theme.rate });
  else miss.play({ pan });
}

function draw() {
  canvas.setDrawColor(20, 20, 40, 255);
  canvas.clear();
  canvas.setDrawColor(255, 255, 255, 255);
  canvas.fillRect(ball.x - BALL / 2, ball.y - BALL / 2, BALL, BALL);
  canvas.fillRect(bat - BAT / 2, HEIGHT - BALL, BAT, BALL);
  canvas.present();
}

for await (const event of window.events()) {
  if (event.type === EventType.Quit) break;
  if (event.type === EventType.MouseMotion) bat = event.x;
  if (event.type !== EventType.Draw) continue;
  const now = performance.now();
  move(now - drawnAt);
  drawnAt = now;
  draw();
}

theme.stop(200);
await sounds.drained();
console.log(`Best run: ${best}`);

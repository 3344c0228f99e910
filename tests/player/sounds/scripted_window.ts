// Takes the place of deno_sdl2's window, which needs JSR and a screen. As there, `events` awaits
// only promises, and repeats the last event after each Draw. The player holds the mouse under the
// ball, and quits just after the first hit.
export const EventType = { Quit: 0x100, MouseMotion: 0x400, Draw: 0x10000 };

export class WindowBuilder {
  build() {
    const ball = { x: 0, y: 0 };
    const fillRect = (x, y, width, height) => width === height && Object.assign(ball, { x, y });
    return {
      canvas: () => ({ setDrawColor() {}, clear() {}, present() {}, fillRect }),
      async *events() {
        for (let lowest = 0; ball.y > lowest - 40; lowest = Math.max(lowest, ball.y)) {
          yield { type: EventType.Draw };
          yield { type: EventType.MouseMotion, x: ball.x };
        }
        yield { type: EventType.Quit };
      },
    };
  }
}

import { ENROL_PATH, Enrolment, LINK_PATH } from "../../../protocol/agent-messages.ts";
import { Conversation } from "../../agents/conversation.ts";
import { agentOf } from "../access.ts";
import { type Api, NoContent, noContent } from "../route.ts";

const tags = ["agent protocol"];

export function linkRoutes(api: Api): void {
  api.post(
    ENROL_PATH,
    { config: { access: "join" }, schema: { summary: "Enrol an agent", tags, body: Enrolment, response: NoContent } },
    ({ farm, body }, reply) => {
      farm.agents.enrol(body);
      return noContent(farm, reply);
    },
  );

  api.get(
    LINK_PATH,
    { websocket: true, config: { access: "agent" }, schema: { summary: "Open an agent's WebSocket", tags } },
    (socket, request) => {
      const member = agentOf(request);
      member.peer = request.ip;
      new Conversation(socket, member, request.farm);
    },
  );
}

/* The kinds of message that the active node answers. Nodes of different versions meet, so never rename one. */
#include "server/cluster/parts.h"
#include "server/key_uses.h"

static const struct {
    const char *kind;
    RESULT (*answer)(Cluster *cluster, Arena *arena, Message message, Message *out);
} ANSWERS[] = {
    {"question", answer_question},
    {"request", answer_request},
    {"heartbeat", answer_heartbeat},
    {"key-uses", key_uses_answer},
};

Result answer_message(Cluster *cluster, Arena *arena, Str kind, Message message, Message *out)
{
    for (size_t i = 0; i < COUNT_OF(ANSWERS); i++) {
        if (str_is(kind, ANSWERS[i].kind))
            return ANSWERS[i].answer(cluster, arena, message, out);
    }
    return FAIL(ERR_UNSUPPORTED, "the active node does not know this kind of message");
}

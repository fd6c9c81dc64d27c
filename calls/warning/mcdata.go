package warning

// The MCData warnings (TS 24.282 table 4.9.2-2).
const (
	DataServiceAuthorisationFailed       DataCode = 101
	DataTooManyAffiliations              DataCode = 102
	DataIsfocusNotAssigned               DataCode = 104
	DataDeclined                         DataCode = 110
	DataNoGroupDocument                  DataCode = 113
	DataGroupDocumentUnavailable         DataCode = 114
	DataGroupDisabled                    DataCode = 115
	DataNotMember                        DataCode = 116
	DataNotAffiliated                    DataCode = 120
	DataMIKEYAuthenticationFailed        DataCode = 136
	DataNoSuchCommunication              DataCode = 137
	DataConferenceEventsNotAllowed       DataCode = 138
	DataIntegrityCheckFailed             DataCode = 139
	DataUnableToDecrypt                  DataCode = 140
	DataUserUnknown                      DataCode = 141
	DataNoControllingFunction            DataCode = 142
	DataNoCalledParty                    DataCode = 145
	DataRegrouped                        DataCode = 148
	DataInfoPending                      DataCode = 149
	DataInvalidCombination               DataCode = 150
	DataNotAuthorisedToCreateRegroup     DataCode = 160
	DataNotAuthorisedToRemoveRegroup     DataCode = 161
	DataRequiredNotAffiliated            DataCode = 162
	DataNoSuchGroup                      DataCode = 163
	DataRegroupIDInUse                   DataCode = 165
	DataCallOnPreconfiguredGroup         DataCode = 167
	DataAlertOnPreconfiguredGroup        DataCode = 168
	DataNotAuthorisedToBindAlias         DataCode = 176
	DataNoAliasBindingTarget             DataCode = 177
	DataAliasBindingExists               DataCode = 178
	DataNotAuthorisedWithInterconnected  DataCode = 179
	DataNotAuthorisedByInterconnected    DataCode = 180
	DataNobodyAffiliated                 DataCode = 198
	DataBodiesMissing                    DataCode = 199
	DataNotAuthorisedToTransmit          DataCode = 200
	DataNotAuthorisedToTransmitOnGroup   DataCode = 201
	DataOneToOneRequestTooLarge          DataCode = 202
	DataTooLargeForSignalling            DataCode = 203
	DataNoSDSTarget                      DataCode = 204
	DataNoFDTarget                       DataCode = 205
	DataSDSNotAllowed                    DataCode = 206
	DataSDSNotSupported                  DataCode = 207
	DataGroupRequestTooLarge             DataCode = 208
	DataOneFDMessageOnly                 DataCode = 209
	DataOneFileURLOnly                   DataCode = 210
	DataPayloadNotFileURL                DataCode = 211
	DataNoSuchFile                       DataCode = 212
	DataFDNotAllowed                     DataCode = 213
	DataFDNotSupported                   DataCode = 214
	DataQueued                           DataCode = 215
	DataDispositionNotCorrelated         DataCode = 216
	DataGroupSDSTooLarge                 DataCode = 217
	DataOneToOneSDSTooLarge              DataCode = 218
	DataGroupFileTooLarge                DataCode = 219
	DataFileTooLarge                     DataCode = 220
	DataNotAuthorisedForOneToOneSDS      DataCode = 221
	DataNotAuthorisedForGroupSDS         DataCode = 222
	DataNoMessageID                      DataCode = 223
	DataNoTransmission                   DataCode = 224
	DataNotAuthorisedForPreEstablished   DataCode = 225
	DataPreEstablishedNotSupported       DataCode = 226
	DataNoIPConnectivityTarget           DataCode = 227
	DataTooManyAuthorisations            DataCode = 228
	DataNotAuthorisedToUser              DataCode = 229
	DataNotAuthorisedFromUser            DataCode = 230
	DataDeferred                         DataCode = 231
	DataStoredForLater                   DataCode = 232
	DataNotAuthorisedForEmergency        DataCode = 233
	DataNotAuthorisedForStorage          DataCode = 234
	DataNoStorageTarget                  DataCode = 235
	DataNotAuthorisedForImminentPeril    DataCode = 236
	DataNotAuthorisedForAdhoc            DataCode = 237
	DataNotAuthorisedToInitiateAdhoc     DataCode = 238
	DataAdhocNotSupported                DataCode = 239
	DataNoAdhocParticipants              DataCode = 240
	DataNotAllowedInAdhoc                DataCode = 241
	DataTooManyAdhocParticipants         DataCode = 242
	DataNotAuthorisedToModifyAdhoc       DataCode = 243
	DataInvalidLocationTargets           DataCode = 244
	DataNotAuthorisedForLocation         DataCode = 245
	DataNotAuthorisedToConfigureLocation DataCode = 246
)

var dataTexts = map[DataCode]string{
	DataServiceAuthorisationFailed:       "service authorisation failed",
	DataTooManyAffiliations:              "too many simultaneous affiliations",
	DataIsfocusNotAssigned:               "isfocus not assigned",
	DataDeclined:                         "user declined the call invitation",
	DataNoGroupDocument:                  "group document does not exist",
	DataGroupDocumentUnavailable:         "unable to retrieve group document",
	DataGroupDisabled:                    "group is disabled",
	DataNotMember:                        "user is not part of the MCData group",
	DataNotAffiliated:                    "user is not affiliated to this group",
	DataMIKEYAuthenticationFailed:        "authentication of the MIKEY-SAKKE I_MESSAGE failed",
	DataNoSuchCommunication:              "the indicated group communication does not exist",
	DataConferenceEventsNotAllowed:       "subscription of conference events not allowed",
	DataIntegrityCheckFailed:             "integrity protection check failed",
	DataUnableToDecrypt:                  "unable to decrypt XML content",
	DataUserUnknown:                      "user unknown to the participating function",
	DataNoControllingFunction:            "unable to determine the controlling function",
	DataNoCalledParty:                    "unable to determine called party",
	DataRegrouped:                        "group is regrouped",
	DataInfoPending:                      "SIP-INFO request pending",
	DataInvalidCombination:               "invalid combinations of data received in MIME body",
	DataNotAuthorisedToCreateRegroup:     "user not authorised to request creation of a regroup",
	DataNotAuthorisedToRemoveRegroup:     "user not authorised to request removal of a regroup",
	DataRequiredNotAffiliated:            "group call abandoned due to required group members not affiliated",
	DataNoSuchGroup:                      "the group identity indicated in the request does not exist",
	DataRegroupIDInUse:                   "group ID for regroup already in use",
	DataCallOnPreconfiguredGroup:         "call is not allowed on the preconfigured group",
	DataAlertOnPreconfiguredGroup:        "alert is not allowed on the preconfigured group",
	DataNotAuthorisedToBindAlias:         "user not authorized to request for binding/unbinding of a functional alias with the MCData group(s) for the MCData user",
	DataNoAliasBindingTarget:             "unable to determine target functional alias or group for creating/removing a binding information for the MCData user",
	DataAliasBindingExists:               "MCData group binding already exists with other functional alias for the MCData user",
	DataNotAuthorisedWithInterconnected:  "service not authorized with the interconnected system",
	DataNotAuthorisedByInterconnected:    "service not authorized by the interconnected system",
	DataNobodyAffiliated:                 "no users are affiliated to this group",
	DataBodiesMissing:                    "expected MIME bodies not in the request",
	DataNotAuthorisedToTransmit:          "user not authorised to transmit data",
	DataNotAuthorisedToTransmitOnGroup:   "user not authorised to transmit data on this group identity",
	DataOneToOneRequestTooLarge:          "user not authorised for one-to-one MCData communications due to exceeding the maximum amount of data that can be sent in a single request",
	DataTooLargeForSignalling:            "message too large to send over signalling control plane",
	DataNoSDSTarget:                      "unable to determine targeted user for one-to-one SDS",
	DataNoFDTarget:                       "unable to determine targeted user for one-to-one FD",
	DataSDSNotAllowed:                    "short data service not allowed for this group",
	DataSDSNotSupported:                  "SDS services not supported for this group",
	DataGroupRequestTooLarge:             "user not authorised for MCData communications on this group identity due to exceeding the maximum amount of data that can be sent in a single request",
	DataOneFDMessageOnly:                 "one FD SIGNALLING PAYLOAD or FD HTTP TERMINATION message only must be present in FD request",
	DataOneFileURLOnly:                   "Only one File URL must be present in the FD request",
	DataPayloadNotFileURL:                "payload for an FD request is not FILEURL",
	DataNoSuchFile:                       "file referenced by file URL does not exist",
	DataFDNotAllowed:                     "file distribution not allowed for this group",
	DataFDNotSupported:                   "FD services not supported for this group",
	DataQueued:                           "request to transmit is queued by the server",
	DataDispositionNotCorrelated:         "unable to correlate the disposition notification",
	DataGroupSDSTooLarge:                 "user not authorised for SDS communications on this group identity due to message size",
	DataOneToOneSDSTooLarge:              "user not authorised for one-to-one SDS communications due to message size",
	DataGroupFileTooLarge:                "user not authorised for FD communications on this group identity due to file size",
	DataFileTooLarge:                     "user not authorised for FD communications due to file size",
	DataNotAuthorisedForOneToOneSDS:      "user not authorised to initiate one-to-one SDS session",
	DataNotAuthorisedForGroupSDS:         "user not authorised to initiate group SDS session on this group identity",
	DataNoMessageID:                      "No Conversation ID or Message ID present",
	DataNoTransmission:                   "No Transmission available",
	DataNotAuthorisedForPreEstablished:   "User not authorized to initiate pre-established session",
	DataPreEstablishedNotSupported:       "function not allowed due to pre-established session not supported",
	DataNoIPConnectivityTarget:           "unable to determine targeted user for one-to-one IP Connectivity",
	DataTooManyAuthorisations:            "maximum number of service authorizations reached",
	DataNotAuthorisedToUser:              "one-to-one MCData communication not authorised to the targeted user",
	DataNotAuthorisedFromUser:            "one-to-one MCData communication not authorised from this originating user",
	DataDeferred:                         "user deferred the call invitation",
	DataStoredForLater:                   "communication is stored for later delivery",
	DataNotAuthorisedForEmergency:        "user not authorised to initiate emergency communication",
	DataNotAuthorisedForStorage:          "user not authorized to enable or disable the storage of MCData communications into the MCData message store",
	DataNoStorageTarget:                  "unable to determine target user or group for enabling or disabling the storage of MCData communications into the MCData message store",
	DataNotAuthorisedForImminentPeril:    "user not authorised to initiate imminent peril communication",
	DataNotAuthorisedForAdhoc:            "user not authorised to make adhoc group data communications",
	DataNotAuthorisedToInitiateAdhoc:     "user not authorised to initiate the adhoc group data communication",
	DataAdhocNotSupported:                "the MCData system do not support adhoc group data communication",
	DataNoAdhocParticipants:              "Can't determine the adhoc group participants",
	DataNotAllowedInAdhoc:                "user is not allowed to participate in adhoc group data communication",
	DataTooManyAdhocParticipants:         "maximum number of allowed adhoc group participants exceeded",
	DataNotAuthorisedToModifyAdhoc:       "user is not authorised to initiate modify adhoc group data communication participants",
	DataInvalidLocationTargets:           "invalid location request target client list",
	DataNotAuthorisedForLocation:         "user not authorized to request location information",
	DataNotAuthorisedToConfigureLocation: "user not authorized to request location configuration changes",
}
